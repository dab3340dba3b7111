"""The activity model of Shafer et al. 2014: people by sex, age, sexual activity and HIV state.

Read `states` (the compartments and the flows between them) and then `equations` (Appendix I of the paper).
`fast` is the same model laid out for the compiler, and is what sweeps and fits run.
"""
