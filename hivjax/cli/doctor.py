"""`hivjax doctor`."""

import typer

from hivjax.cli.options import start_jax


def doctor() -> None:
    """Show devices and versions, check results against float64 on the CPU, and measure speed."""
    start_jax()
    from hivjax.ensemble.doctor import doctor

    found = doctor()
    rate, error = float(found["runs_per_second"]), float(found["largest_error"])
    print(f"Versions:  Python {found.attrs['python']}, {found.attrs['versions']}")
    print(f"Devices:   {found.attrs['devices']}")
    print(f"A sweep:   {found.attrs['hardware']}")
    print(f"Speed:     {rate:,.0f} runs a second; 750,000 would take {750_000 / rate:,.0f} s at that rate")
    verdict = (
        "good" if found["healthy"] else "TOO LARGE. Do not trust this device; JAX_PLATFORMS=cpu avoids it"
    )
    print(f"Error:     {error:.1g} points of prevalence against float64 on the CPU: {verdict}")
    if found.attrs["advice"]:
        print(f"Advice:    {found.attrs['advice']}")
    if not found["healthy"]:
        raise typer.Exit(1)
