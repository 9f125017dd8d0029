"""For `measure`: builds a program, reads its image, and traces it in QEMU."""
import collections
import functools
import os
import pathlib
import re
import shlex
import shutil
import subprocess
import sys

HERE = pathlib.Path(__file__).resolve().parent
Chip = collections.namedtuple("Chip", "name target board")
M3 = Chip("Cortex-M3", "thumbv7m-none-eabi", "lm3s6965evb")
M0 = Chip("Cortex-M0", "thumbv6m-none-eabi", "microbit")
Image = collections.namedtuple("Image", "chip path")
# What ran between two marks: its instructions, the most of them in a row with interrupts off, and where those began.
Step = collections.namedtuple("Step", "instructions masked began")
Source = collections.namedtuple("Source", "function file line")


def output(*command, **options):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, **options).stdout


def uses_rustup(chip):
    """Whether `cargo-for` builds with rustup's target, and not with Debian's compiler."""
    return pathlib.Path(output("rustc", "--print", "sysroot").strip(), "lib/rustlib", chip.target).is_dir()


@functools.cache
def build(chip, program, *variants, level=None):
    """Builds it as `run` does. Variants share a path, so each image is copied."""
    environment = {name: value for name, value in os.environ.items() if name != "MASTER_LOG_BUILD_LEVEL"}
    if level:
        environment["MASTER_LOG_BUILD_LEVEL"] = level
    output(*shlex.split(os.environ.get("BUILD_WRAPPER", "")),
           HERE / "cargo-for", chip.target, "rustc", "--quiet", "--release", "--locked", "--bin", program,
           "--features", "flash" if "flash" in variants else "",
           "--manifest-path", HERE / "Cargo.toml", "--target-dir", HERE / "target",
           "--", *(f'--cfg=with="{variant}"' for variant in variants), env=environment)
    built = HERE / "target" / chip.target / "release" / program
    return Image(chip, shutil.copy(built, built.with_suffix("." + "-".join([*variants, level or "image"]))))


def size(image):
    """Its flash and its static RAM."""
    text, data, bss = map(int, output("arm-none-eabi-size", image.path).split()[6:9])
    return text + data, data + bss


def symbol(image, name):
    """The addresses of a function."""
    found = re.search(rf"(\w+) (\w+) [tT] {name}\b", output("arm-none-eabi-nm", "-SC", image.path))
    return range(int(found[1], 16), int(found[1], 16) + int(found[2], 16))


@functools.cache
def listing(image):
    """The length and the text of the instruction at each address."""
    lines = re.findall(r"(?m)^ +(\w+):\t([0-9a-f ]+)\t(.*)", output("arm-none-eabi-objdump", "-d", image.path))
    return {int(at, 16): (len(code.replace(" ", "")) // 2, text) for at, code, text in lines}


def sources(image, addresses):
    """For each address, the core's functions that are inlined there, innermost first."""
    answer = output("arm-none-eabi-addr2line", "-aifCe", image.path, input="\n".join(map(hex, addresses)))
    return [[Source(*found) for found in re.findall(rf"(.*)\n{re.escape(str(HERE.parents[1]))}/core/src/(.*):(\d+)", part)]
            for part in re.split(r"(?m)^0x\w+$", answer)[1:]]


@functools.cache
def bytes_by_file(image):
    """Its code, by the file of the core that each instruction came from."""
    found = collections.Counter()
    for (length, _), chain in zip(listing(image).values(), sources(image, listing(image))):
        found[chain[0].file if chain else "the program, and Rust's library"] += length
    return found


def emulate(image, *options):
    """The lines that QEMU logs."""
    qemu = subprocess.Popen(
        ["qemu-system-arm", "-M", image.chip.board, "-nic", "none", "-display", "none", "-monitor", "none",
         "-semihosting-config", "enable=on,target=native", *options, "-D", "/dev/stdout", "-kernel", image.path],
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    yield from qemu.stdout
    if qemu.wait():
        sys.exit(f"{image.path} failed: {qemu.stderr.read().decode()}")


def registers(image, *options):
    """The stack pointer and the program counter at each instruction."""
    one_by_one = ["-singlestep"]
    if "-singlestep" not in output("qemu-system-arm", "-help"):
        one_by_one = ["-accel", "tcg,one-insn-per-tb=on"]
    for line in emulate(image, *one_by_one, "-d", "cpu,nochain", *options):
        if line.startswith(b"R12="):
            yield int(line[17:25], 16), int(line[43:51], 16)


def blocks(image):
    """The addresses of each straight run of instructions. QEMU lists a run once, just before it first executes it."""
    known, listed = {}, []
    for line in emulate(image, "-serial", "null", "-d", "in_asm,exec,nochain"):
        if line.startswith(b"Trace"):
            if listed:
                known[line], listed = listed, []
            yield known[line]
        elif line.startswith(b"0x"):
            listed.append(int(line[:10], 16))


@functools.cache
def steps(image):
    """Runs it, and gives the `Step` that ends at each mark.

    A critical section saves PRIMASK, sets it, and puts back what it saved. So the end of an inner one leaves
    interrupts off. QEMU ends a block at each instruction that writes PRIMASK.
    """
    sets, restores, clears = ({at for at, (_, text) in listing(image).items() if text.startswith(name)}
                              for name in ("cpsid", "msr\tPRIMASK", "cpsie"))
    mark = symbol(image, "board::mark").start
    found, saved, primask, count = [], [], False, 0
    longest, began, since, stretch = 0, [], 0, []
    for block in blocks(image):
        count += len(block)
        if primask:
            stretch.append(block[0])
        if block[-1] in sets:
            if not primask:
                since, stretch = count, [block[-1]]
            saved.append(primask)
            primask = True
        elif primask and (block[-1] in restores or block[-1] in clears):
            primask = block[-1] in restores and saved.pop()
            if not primask and count - since > longest:
                longest, began = count - since, stretch
        elif block[0] == mark:
            if primask:
                sys.exit(f"{image.path} has interrupts off at a mark")
            found.append(Step(count, longest, section_at(image, began[:12])))
            count, longest, began = 0, 0, []
    return found


def is_lock(source):
    return re.search(r"\block(_for)?(<|$)", source.function)


def section_at(image, addresses):
    """The function that took the critical section whose first blocks are at these addresses."""
    chains = sources(image, addresses)
    callers = [caller for chain in chains for callee, caller in zip(chain, chain[1:])
               if is_lock(callee) and not is_lock(caller)]
    # Where `lock` is not inlined into its caller, the work that it was given tells who that is.
    works = [source for chain in chains for source in reversed(chain) if source.file != "logger/mod.rs"]
    for function, file, line in callers + works:
        return f"{re.sub('<.*', '', function.lstrip('<'))} at {file}:{line}"
    return "code outside the core"
