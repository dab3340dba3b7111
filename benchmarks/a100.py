"""Compile for an A100 without one, and project the time of a sweep and of a posterior.

Run as `python -m benchmarks.a100`, with the `cuda` extra. Nothing runs on a GPU, so every time is a projection:
each kernel is taken to read its operands and write its results once, at the card's full memory bandwidth, and to
take `LAUNCH` seconds more. The host's time is measured on this machine, and added with no overlap.
"""

import json
import math
import os
import re
import subprocess
import sys

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
from jax.experimental import topologies

import hivjax
from hivjax._xla import fusion
from hivjax.core.integrator import plan_steps
from hivjax.data.target import Target

MEMBERS, BANDWIDTH, LAUNCH = 2**14, 2.039e12, 5e-6
# NVIDIA's figures for the 80 GB A100, in the fields of XLA's description of a device.
CARD = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "memory_bandwidth": int(BANDWIDTH),
    "l2_cache_size": 40 * 2**20,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 10**9,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "cuda_compute_capability": "{ major: 8 }",
}
KERNELS = ("fusion", "copy", "custom-call")
INSTRUCTION = re.compile(r"\s+(?:ROOT )?(%[\w.-]+) = (.*?) ([\w-]+)\(([^)]*)\)(.*)")


def size(shape):
    widths = {"pred": 1, "s8": 1, "u8": 1, "s64": 8}
    found = re.findall(r"(\w+)\[([\d,]*)\]", shape)
    return sum(
        widths.get(kind, 4) * math.prod(map(int, filter(None, dims.split(",")))) for kind, dims in found
    )


def parse(text):
    """For each computation, its instructions by name, as (bytes, operation, operands, the rest of the line)."""
    computations, current = {}, {}
    for line in text.splitlines():
        if line.endswith("{") and not line.startswith(" "):
            current = computations.setdefault(line.split()[0], {})
        elif match := INSTRUCTION.match(line):
            name, shape, operation, operands, rest = match.groups()
            current[name] = (size(shape), operation, re.findall(r"%[\w.-]+", operands), rest)
    return computations


def fusion_bytes(body, result):
    """Operands count only as far as they are sliced, and a result updated in place only as far as that."""
    moved = result
    for name, (whole, operation, operands, _) in body.items():
        if operation == "dynamic-update-slice":
            moved -= 2 * whole - body[operands[1]][0]
        if operation == "parameter":
            users = [(own, kind) for own, kind, reads, _ in body.values() if name in reads]
            sliced = all(kind in ("slice", "dynamic-slice") for _, kind in users)
            moved += min(whole, sum(own for own, _ in users)) if sliced else whole
    return moved


def cost(computations, name, reported):
    """Kernels launched and bytes moved by one call. A branch is taken in the share `reported` of steps."""
    kernels = moved = 0
    for result, operation, operands, rest in computations[name].values():
        if operation == "while":
            trips = int(re.search(r'known_trip_count":\{"n":"(\d+)', rest)[1])
            inner = [(trips, re.search(r"body=(%[\w.-]+)", rest)[1])]
        elif operation == "conditional":
            taken, skipped = (
                re.search(rf"{case}_computation=(%[\w.-]+)", rest)[1] for case in ("true", "false")
            )
            inner = [(1 - reported, skipped), (reported, taken)]
        else:
            inner = [(1, re.search(r"to_apply=(%[\w.-]+)", rest)[1])] if operation == "call" else []
        for times, called in inner:
            own_kernels, own_bytes = cost(computations, called, reported)
            kernels, moved = kernels + times * own_kernels, moved + times * own_bytes
        if operation == "fusion":
            moved += fusion_bytes(computations[re.search(r"calls=(%[\w.-]+)", rest)[1]], result)
        elif operation in KERNELS:
            moved += result + sum(computations[name][operand][0] for operand in operands)
        kernels += operation in KERNELS
    return kernels, moved


def main():
    fusion.for_cpu = lambda: False
    card = " ".join(f"{key}: {value}" for key, value in CARD.items())
    config = f'gpu_device_info {{ {card} }} platform_name: "CUDA" dnn_version_info {{ major: 9 }}'
    config += ' device_description_str: "A100"'
    (device,) = topologies.get_topology_desc(
        "a100", platform="cuda", topology="1x1x1", target_config=config
    ).devices
    model = hivjax.load_model()
    target = Target.of(model)
    request = target.request(model.screening_step, model.space.bounds(model.space.swept))
    steps = len(plan_steps(1970, request.times, request.step).place)
    column = jax.ShapeDtypeStruct((MEMBERS,), "float32", sharding=jax.sharding.SingleDeviceSharding(device))

    def loss(params):
        return target.loss(target.predicted(request, model.run_batch(params, request).values)).sum()

    print(f"jax {jax.__version__}, {steps} steps, batches of {MEMBERS:,}\n")
    print(f"| | kernels a step | kB held a member | MB moved a member |\n{'| --- ' * 4}|")
    for name, function in {
        "gradient": jax.value_and_grad(loss),
        "forward": lambda p: model.run_batch(p, request),
    }.items():
        compiled = (
            jax.jit(function).lower(dict.fromkeys(model.space, column)).compile({"xla_gpu_autotune_level": 0})
        )
        kernels, moved = cost(parse(compiled.as_text()), "ENTRY", len(request.times) / steps)
        held, moved = compiled.memory_analysis().temp_size_in_bytes / MEMBERS, moved / MEMBERS
        print(f"| {name} | {kernels / steps:.0f} | {held / 1e3:.0f} | {moved / 1e6:.1f} |")

    print(f"\n| seconds | memory | launches | host | in all |\n{'| --- ' * 5}|")
    for command in ("sweep", "posterior"):
        counted = json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.host", command]))
        # A step of any program is taken to cost as much as one of the forward run above.
        memory = counted["member_steps"] / steps * moved / BANDWIDTH
        launches, host = counted["batch_steps"] / steps * kernels * LAUNCH, counted["seconds"]
        print(f"| {command} | {memory:.1f} | {launches:.1f} | {host:.1f} | {memory + launches + host:.1f} |")


if __name__ == "__main__":
    main()
