"""One PTX instruction as C, by NVIDIA's "Parallel Thread Execution ISA". An unknown one raises."""

import re

_TYPES = {
    *(kind + bits for kind in "usb" for bits in ("8", "16", "32", "64")),
    "f32",
    "f64",
    "pred",
}
# CuPy's headers bring these along in code that the tests never reach.
_UNREACHED = {"f16", "f16x2", "bf16", "cc"}
_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_RELATIONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_INFIX = {"add": "+", "sub": "-", "and": "&", "or": "|", "xor": "^"}
_FUNCTIONS = {"sqrt": "__builtin_sqrt", "rsqrt": "1 / __builtin_sqrt", "rcp": "1 / "}
_FUNCTIONS |= {"ex2": "__builtin_exp2", "lg2": "__builtin_log2"}
_FUNCTIONS |= {"sin": "__builtin_sin", "cos": "__builtin_cos"}
_ROUNDINGS = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_ALIASES = {"mad": "mul", "fma": "mul", "rem": "div", "max": "min", "exit": "ret", "red": "atom"}
_ALIASES |= {"barrier": "bar", "fence": "membar", "set": "setp"}


def identifier(name):
    return "ptx_" + re.sub(r"\W", "_", name)


def operands_of(text):
    return [each.strip() for each in re.findall(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*", text)]


class Instruction:
    """`place` gives the C for a register or a variable, and `wait` that for a pause."""

    def __init__(self, opcode, operands, place, wait):
        self.name, *self.modifiers = opcode.replace("::", "_").split(".")
        self.operands = operands
        self._place = place
        self._wait = wait
        self.types = [each for each in self.modifiers if each in _TYPES]
        self.type = self.types[-1] if self.types else "pred"
        self.width = 1 if self.type == "pred" else int(self.type[1:])
        self.is_float = self.type[0] == "f"
        self._suffix = "f" if self.type == "f32" else ""

    def code(self):
        if _UNREACHED & set(self.modifiers):
            return self._trap()
        if self.name in _INFIX:
            return self.write(f"{self.wide(1)} {_INFIX[self.name]} {self.wide(2)}")
        if self.name in _FUNCTIONS:
            return self.write(f"{_FUNCTIONS[self.name]}({self.read(1)})")
        translate = getattr(self, f"_{_ALIASES.get(self.name, self.name)}", None)
        if translate is None:
            raise NotImplementedError(f"the emulator lacks the PTX instruction {self.name}")
        return translate()

    # Operands.

    def bits_of(self, operand):
        if special := re.fullmatch(r"%(n?tid|n?ctaid)\.([xyz])", operand):
            return f"t->{special[1]}[{'xyz'.index(special[2])}]"
        if operand in ("%laneid", "WARP_SZ"):
            return "t->laneid" if operand == "%laneid" else "32"
        if operand.startswith("!"):
            return f"!{self.bits_of(operand[1:])}"
        if re.fullmatch(r"0[fdFD][0-9A-Fa-f]{8,16}", operand):
            return f"0x{operand[2:]}ULL"
        if re.match(r"-?\d", operand):
            return f"({operand.rstrip('U')}ULL)"
        return f"(u64){self._place(operand)}"

    def read(self, operand, kind=None):
        kind = kind or self.type
        bits = self.bits_of(self.operands[operand] if isinstance(operand, int) else operand)
        if kind == "pred":
            return f"({bits} != 0)"
        return self._flushed(f"as_{kind}({bits})", kind) if kind[0] == "f" else f"(({kind}){bits})"

    def wide(self, operand):
        """Integer arithmetic is done without sign, where C defines its overflow."""
        return self.read(operand) if self.is_float else f"(u64){self.read(operand)}"

    def write(self, value, kind=None, target=None):
        kind = kind or self.type
        target = target or self.operands[0]
        if kind == "pred":
            value = f"({value}) != 0"
        elif kind[0] == "f":
            value = f"bits_{kind}({self._flushed(value, kind)})"
        else:
            value = f"({kind})({value})"
        return "" if target == "_" else f"{self._place(target)} = {value};"

    def _flushed(self, value, kind):
        return f"flushed({value})" if kind == "f32" and "ftz" in self.modifiers else value

    def _address(self, operand):
        base, _, offset = operand.strip("[]").partition("+")
        address = f"({self.bits_of(base)} + (s64){offset or 0})"
        is_shared = any(each.startswith("shared") for each in self.modifiers)
        return f"(({self.type} *)({'t->shared + (u32)' if is_shared else ''}{address}))"

    def _parts(self, operand):
        return operands_of(self.operands[operand].strip("{}"))

    # Moving data.

    def _ld(self):
        loads = (self.write(f"at[{k}]", target=part) for k, part in enumerate(self._parts(0)))
        return f"{{ {self.type} *at = {self._address(self.operands[1])}; {' '.join(loads)} }}"

    def _st(self):
        at = self._address(self.operands[0])
        return " ".join(f"{at}[{k}] = {self.read(part)};" for k, part in enumerate(self._parts(1)))

    def _mov(self):
        targets, sources = self._parts(0), self._parts(1)
        width = self.width // max(len(targets), len(sources))
        if len(sources) > 1:
            parts = (
                f"(u64){self.read(s, f'u{width}')} << {k * width}" for k, s in enumerate(sources)
            )
            return self.write(" | ".join(parts))
        if len(targets) > 1:
            parts = (
                self.write(f"all >> {k * width}", f"u{width}", t) for k, t in enumerate(targets)
            )
            return f"{{ u64 all = {self.read(1)}; {' '.join(parts)} }}"
        return self.write(self.read(1))

    def _cvta(self):
        if "shared" not in self.modifiers:
            return self.write(self.read(1))
        return self.write(f"{self.read(1)} {'-' if 'to' in self.modifiers else '+'} (u64)t->shared")

    def _cvt(self):
        target, source = self.types
        value = self.read(1, source)
        for rounding in _ROUNDINGS.keys() & self.modifiers:
            value = f"__builtin_{_ROUNDINGS[rounding]}({value})"
        if source[0] == "f" and target[0] != "f":  # It saturates.
            width = int(target[1:])
            least = -(2 ** (width - 1)) if target[0] == "s" else 0
            most = least + 2**width - 1
            of_nan = least if 64 in (width, self.width) else 0
            clipped = f"v < {least}.0L ? {least}.0L : v > {most}.0L ? {most}.0L : v"
            clipped = f"v != v ? {of_nan}.0L : {clipped}"
            return f"{{ long double v = {value}; {self.write(clipped, target)} }}"
        if "sat" in self.modifiers:
            value = f"__builtin_fmin(__builtin_fmax({value}, 0), 1)"
        return self.write(value, target)

    def _selp(self):
        return self.write(f"{self.read(3, 'pred')} ? {self.read(1)} : {self.read(2)}")

    def _atom(self):
        if self.name == "red":
            self.operands = ["_", *self.operands]
        given = self.read(2)
        updates = {
            "add": f"old + {given}",
            "or": f"old | {given}",
            "and": f"old & {given}",
            "max": f"old > {given} ? old : {given}",
            "min": f"old < {given} ? old : {given}",
            "exch": given,
            "cas": f"old == {given} ? {self.read(-1)} : old",
        }
        (operation,) = updates.keys() & self.modifiers
        start = f"{self.type} *at = {self._address(self.operands[1])}, old = *at;"
        count = "atomics_at_watched += (void *)at == watched;"
        return f"{{ {start} {count} *at = {updates[operation]}; {self.write('old')} }}"

    # Arithmetic.

    def _mul(self):
        a, b = self.read(1), self.read(2)
        adds = self.name != "mul"
        if self.is_float:
            fused = f"__builtin_fma{self._suffix}({a}, {b}, {self.read(-1)})"
            return self.write(fused if adds else f"{a} * {b}")
        kind = f"{self.type[0]}{2 * self.width}" if "wide" in self.modifiers else self.type
        product = f"(u64){a} * (u64){b}"
        if "hi" in self.modifiers:
            sign = "" if self.type[0] == "s" else "unsigned"
            product = f"(u64)(({sign} __int128){a} * {b} >> {self.width})"
        return self.write(f"{product} + (u64){self.read(3, kind)}" if adds else product, kind)

    def _div(self):
        quotient = f"{self.read(1)} {'/' if self.name == 'div' else '%'} {self.read(2)}"
        return self.write(quotient if self.is_float else f"{self.read(2)} ? {quotient} : -1")

    def _neg(self):
        return self.write(f"-{self.wide(1)}")

    def _abs(self):
        if self.is_float:
            return self.write(f"__builtin_fabs{self._suffix}({self.read(1)})")
        return self.write(f"{self.read(1)} < 0 ? -{self.wide(1)} : {self.wide(1)}")

    def _min(self):
        a, b = self.read(1), self.read(2)
        if self.is_float:
            return self.write(f"__builtin_f{self.name}{self._suffix}({a}, {b})")
        return self.write(f"{a} {'<' if self.name == 'min' else '>'} {b} ? {a} : {b}")

    def _copysign(self):
        return self.write(f"__builtin_copysign{self._suffix}({self.read(2)}, {self.read(1)})")

    def _testp(self):
        tests = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}
        return self.write(f"__builtin_{tests[self.modifiers[0]]}({self.read(1)})", "pred")

    def _setp(self):
        assert len(self.operands) == 3
        relation = self.modifiers[0]
        a, b = self.read(1), self.read(2)
        unordered = f"__builtin_isunordered({a}, {b})"
        if relation in ("nan", "num"):
            holds = unordered if relation == "nan" else f"!{unordered}"
        else:
            holds = f"{a} {_RELATIONS[relation[:2]]} {b}"
            if self.is_float:
                holds = f"{unordered} || {holds}" if relation[2:] else f"!{unordered} && {holds}"
        if self.name == "setp":
            return self.write(holds, "pred")
        result = self.types[0]
        return self.write(f"({holds}) ? {1 if result[0] == 'f' else -1} : 0", result)

    # Bits.

    def _not(self):
        return self.write(f"{'!' if self.type == 'pred' else '~'}{self.read(1)}")

    def _shl(self):
        count = self.read(2, "u32")
        return self.write(f"{count} < {self.width} ? {self.wide(1)} << {count} : 0")

    def _shr(self):
        count = self.read(2, "u32")
        return self.write(f"(__int128){self.read(1)} >> ({count} < 64 ? {count} : 64)")

    def _shf(self):
        count = self.read(3)
        count = f"({count} & 31)" if "wrap" in self.modifiers else f"({count} < 32 ? {count} : 32)"
        both = f"({self.wide(2)} << 32 | {self.read(1)})"
        return self.write(
            f"{both} << {count} >> 32" if "l" in self.modifiers else f"{both} >> {count}"
        )

    def _bfe(self):
        start, length = self.read(2, "u8"), self.read(3, "u8")
        kind = "s64" if self.type[0] == "s" else "u64"
        raised = f"({kind})({self.wide(1)} << 64 - {start} - {length})"
        return self.write(f"{raised} >> 64 - {length}")

    def _bfi(self):
        start = self.read(3, "u8")
        mask = f"((1ULL << {self.read(4, 'u8')}) - 1 << {start})"
        return self.write(f"{self.read(2)} & ~{mask} | {self.wide(1)} << {start} & {mask}")

    def _prmt(self):
        return self.write(f"permuted_bytes({self.wide(2)} << 32 | {self.read(1)}, {self.read(3)})")

    def _clz(self):
        zeros = f"__builtin_clzll({self.read(1)}) - {64 - self.width}"
        return self.write(f"{self.read(1)} ? {zeros} : {self.width}", "u32")

    def _popc(self):
        return self.write(f"__builtin_popcountll({self.read(1)})", "u32")

    # Control.

    def _bra(self):
        return f"goto {identifier(self.operands[0])};"

    def _ret(self):
        return "return EXITED;"

    def _trap(self):
        return "__builtin_trap();"

    def _call(self):
        function = next(each for each in self.operands if not each.startswith("("))
        if function in ("__assertfail", "vprintf"):
            return self._trap()
        lists = (each.strip("()") for each in self.operands if each.startswith("("))
        passed = ", ".join(identifier(name) for names in lists for name in operands_of(names))
        return f"{identifier(function)}(t, (void *[]){{{passed or 0}}});"

    def _membar(self):
        return ""

    def _bar(self):
        assert "sync" in self.modifiers
        return self._wait("AT_SHUFFLE" if "warp" in self.modifiers else "AT_BARRIER")

    def _shfl(self):
        target, _, in_range = self.operands[0].partition("|")
        lane = (
            f"source_lane(t->laneid, SHUFFLE_{self.modifiers[1]}, {self.read(2)}, {self.read(3)})"
        )
        results = self.write("t->warp[lane < 0 ? t->laneid : lane]", target=target)
        results += self.write("lane >= 0", "pred", in_range or "_")
        wait = self._wait("AT_SHUFFLE")
        return f"t->offered = {self.read(1)}; {wait} {{ int lane = {lane}; {results} }}"
