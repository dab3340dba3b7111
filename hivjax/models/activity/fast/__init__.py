"""The activity model laid out for the compiler. It computes what `equations` defines, and tests hold them equal.

It differs from `equations` in five ways, all for speed:

- Arrays run over (pool, level, age, member). The pools are the men and then the two pools of women. A whole batch
  of parameter sets, the members, comes last, so that every loop vectorises.
- Each state is an array of its own, and states that nobody can reach are left out.
- Children are counted by sex and age only, and the inactive get their level at debut.
- Balancing is factorised, so there is no array over pairs of groups (`infection`, `mixing`).
- `hivjax._xla.fusion` tells the compiler what to compute once and keep.

`run` puts the pieces together.
"""
