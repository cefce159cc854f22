"""Compiles formulas on long vectors with LLVM: one pass over memory, shared among threads.

The code is written four lanes wide, so it needs no optimiser and compiles in milliseconds.
"""

from __future__ import annotations

import ctypes
import functools
import struct
from typing import Any

import numpy as np

from linfeas_gpu._device.place.space import HOST, Array
from linfeas_gpu._device.services.fusion import (
    Formula,
    Fuser,
    Program,
    checked_outputs,
    flattened,
    traced,
)
from linfeas_numpy import _threads
from linfeas_numpy._machine_code import store
from linfeas_numpy._machine_code.policy import has_room_for_llvm

_FROM_LENGTH = 12_000
_PER_THREAD = 50_000
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_TESTS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}
_SIGNATURE = ctypes.CFUNCTYPE(
    None, ctypes.c_int64, ctypes.c_int64, ctypes.c_char_p, ctypes.c_void_p
)


def fuser_for(shape: tuple[int, int]) -> Fuser:
    return _Compiled(HOST) if sum(shape) >= _FROM_LENGTH and has_room_for_llvm() else Fuser(HOST)


class _Compiled(Fuser):
    @functools.cached_property
    def _threads(self) -> int:
        return _threads.thread_count()

    def __call__(self, formula: Formula, *arguments: Any, out: tuple[Array, ...] = ()) -> Any:
        flat, kinds = flattened(arguments)
        loop = _loop_of(formula, kinds)
        n = loop.program.length(flat) or 0
        if n < _FROM_LENGTH:
            return formula(self, *arguments)
        offered = checked_outputs(out, n)
        made: list[Any] = []
        for is_vector in loop.gives_vector:
            array = next(offered, None)
            made.append(None if not is_vector else np.empty(n) if array is None else array)
        flat = [np.ascontiguousarray(v) if getattr(v, "ndim", 0) else float(v) for v in flat]
        run, pack = loop.compiled(flat)
        words = pack(*[v if type(v) is float else id(v) for v in (*flat, *made)])

        def part(k: int) -> Any:
            sums = loop.sums()
            run(n * k // parts, n * (k + 1) // parts, words, sums)
            return sums

        parts = max(1, min(self._threads, n // _PER_THREAD))
        first, *others = _threads.run(part, parts) if parts > 1 else [part(0)]
        for place, combine in loop.reductions:
            made[place] = functools.reduce(
                combine, [each[place] for each in others], np.float64(first[place])
            )
        return tuple(made)


class _Loop:
    """A formula for one kind of arguments, with all that its calls have in common."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.sums = ctypes.c_double * len(program.results)
        self.gives_vector = [k is not None and not program.reduces(k) for k in program.results]
        self.reductions = [
            (place, np.add if program.steps[k][0] == "dot" else np.maximum)
            for place, k in enumerate(program.results)
            if k is not None and program.reduces(k)
        ]
        self._compiled: tuple[Any, Any] | None = None

    def compiled(self, arguments: list[Any]) -> tuple[Any, Any]:
        """Return the machine code, and what packs the words that it takes."""
        if self._compiled is None:
            is_vector = [type(v) is not float for v in arguments] + self.gives_vector
            text = _Writer(self.program, is_vector).text()

            def build(symbol: str) -> store.Built:
                return store.Built(store.llvm().parse_assembly(text.replace("@run", f"@{symbol}")))

            layout = "".join(
                "d" if type(v) is float else "q" for v in (*arguments, *self.gives_vector)
            )
            address, _ = store.loaded("formula", text, build)
            self._compiled = _SIGNATURE(address), struct.Struct(layout).pack
        return self._compiled


@functools.cache
def _loop_of(formula: Formula, kinds: tuple[Any, ...]) -> _Loop:
    return _Loop(traced(formula, kinds))


class _Writer:
    """Writes ``run(start, stop, words, sums)``: a wide loop, then one for the rest.

    There is a word for each argument and each result: a number, or the address of a NumPy array.
    """

    def __init__(self, program: Program, is_vector: list[bool]) -> None:
        self._program = program
        self._is_vector = is_vector
        self._arguments = len(is_vector) - len(program.results)
        self._lines: list[str] = []

    def _value(self, instruction: str) -> str:
        self._lines.append(f"{(name := f'%v{len(self._lines)}')} = {instruction}")
        return name

    def _at(self, kind: str, start: str, index: object) -> str:
        return self._value(f"getelementptr {kind}, {kind}* {start}, i64 {index}")

    def _load(self, kind: str, start: str, index: object) -> str:
        return self._value(f"load {kind}, {kind}* {self._at(kind, start, index)}")

    def _larger(self, a: str, b: str, kind: str, mask: str, test: str = "ogt") -> str:
        """A NaN in b spreads, and so does one in a."""
        wins = self._value(f"fcmp {test} {kind} {a}, {b}")
        wins = self._value(f"or {mask} {wins}, {self._value(f'fcmp uno {kind} {a}, {a}')}")
        return self._value(f"select {mask} {wins}, {kind} {a}, {kind} {b}")

    def text(self) -> str:
        self._lines.append("%scalars = bitcast double*** %words to double*")
        self._arrays = [
            self._load("double*", self._load("double**", "%words", k), store.DATA) if vector else ""
            for k, vector in enumerate(self._is_vector)
        ]
        self._scalars = [self._load("double", "%scalars", k) for k in range(self._arguments)]
        wide = self._value(f"and i64 {self._value('sub i64 %stop, %start')}, -4")
        middle = self._value(f"add i64 %start, {wide}")
        self._loop(4, "%start", middle)
        self._loop(1, middle, "%stop")
        declared = (
            f"declare <{w} x double> @llvm.{name}.v{w}f64(<{w} x double>)"
            for name in ("sqrt", "fabs")
            for w in (4, 1)
        )
        head = "i64 %start, i64 %stop, double*** %words, double* %sums"
        return "\n".join([f"define void @run({head}) {{", *self._lines, "ret void", "}", *declared])

    def _loop(self, w: int, start: str, stop: str) -> None:
        program = self._program
        lines = self._lines
        V = f"<{w} x double>"
        i = f"%i{w}"
        reduced = sorted({k for k in program.results if k is not None and program.reduces(k)})
        lines += [f"br label %enter{w}", f"enter{w}:", f"br label %test{w}", f"test{w}:"]
        lines.append(f"{i} = phi i64 [{start}, %enter{w}], [%next{w}, %body{w}]")
        for k in reduced:
            lines.append(f"%a{w}_{k} = phi {V} [zeroinitializer, %enter{w}], [%b{w}_{k}, %body{w}]")
        more = self._value(f"icmp slt i64 {i}, {stop}")
        lines += [f"br i1 {more}, label %body{w}, label %done{w}", f"body{w}:"]
        values: list[str] = []
        for k, step in enumerate(program.steps):
            values.append(self._step(w, step, values, f"%a{w}_{k}"))
        lines += [f"%b{w}_{k} = fadd {V} {values[k]}, zeroinitializer" for k in reduced]
        for place, result in enumerate(program.results):
            if result is not None and result not in reduced:
                address = self._lanes(w, self._arguments + place)
                lines.append(f"store {V} {values[result]}, {V}* {address}, align 8")
        lines += [f"%next{w} = add i64 {i}, {w}", f"br label %test{w}", f"done{w}:"]
        for place, result in enumerate(program.results):
            for lane in range(w) if result is not None and result in reduced else ():
                part = self._value(f"extractelement {V} %a{w}_{result}, i32 {lane}")
                total = self._load("double", "%sums", place)
                if program.steps[result or 0][0] == "dot":
                    total = self._value(f"fadd double {total}, {part}")
                else:
                    total = self._larger(total, part, "double", "i1")
                lines.append(f"store double {total}, double* {self._at('double', '%sums', place)}")

    def _lanes(self, w: int, array: int) -> str:
        address = self._at("double", self._arrays[array], f"%i{w}")
        return self._value(f"bitcast double* {address} to <{w} x double>*")

    def _packed(self, scalars: list[str]) -> str:
        vector = "undef"
        V = f"<{len(scalars)} x double>"
        for lane, scalar in enumerate(scalars):
            vector = self._value(f"insertelement {V} {vector}, double {scalar}, i32 {lane}")
        return vector

    def _gathered(self, source: int, places: int, index: str, from_one: bool) -> str:
        table = self._value(f"bitcast double* {self._arrays[places]} to i64*")
        place = self._load("i64", table, index)
        if not from_one:
            return self._load("double", self._arrays[source], place)
        absent = self._value(f"icmp eq i64 {place}, 0")
        address = self._at("double", self._arrays[source], self._value(f"sub i64 {place}, 1"))
        address = self._value(f"select i1 {absent}, double* %scalars, double* {address}")
        found = self._value(f"load double, double* {address}")
        return self._value(f"select i1 {absent}, double 0.0, double {found}")

    def _step(self, w: int, step: tuple[Any, ...], values: list[str], running: str) -> str:
        name, *operands = step
        V = f"<{w} x double>"
        M = f"<{w} x i1>"
        if name == "vector":
            return self._value(f"load {V}, {V}* {self._lanes(w, operands[0])}, align 8")
        if name == "scalar":
            return self._packed([self._scalars[operands[0]]] * w)
        if name == "constant":
            return self._packed([f"0x{struct.pack('>d', operands[0]).hex()}"] * w)
        if name in ("take", "pick"):
            lanes = (self._value(f"add i64 %i{w}, {lane}") for lane in range(w))
            return self._packed([self._gathered(*step[1:3], k, name == "pick") for k in lanes])  # type: ignore[call-arg]
        a, b, c = (*(values[k] for k in operands), "", "")[:3]
        if name in ("maximum", "minimum", "largest"):
            return self._larger(a, b or running, V, M, "olt" if name == "minimum" else "ogt")
        if name == "dot":
            return self._value(f"fadd {V} {running}, {self._value(f'fmul {V} {a}, {b}')}")
        if name in _ARITHMETIC:
            return self._value(f"{_ARITHMETIC[name]} {V} {a}, {b}")
        if name in _TESTS:
            return self._value(f"fcmp {_TESTS[name]} {V} {a}, {b}")
        return self._value(
            {
                "and": f"and {M} {a}, {b}",
                "or": f"or {M} {a}, {b}",
                "neg": f"fneg {V} {a}",
                "abs": f"call {V} @llvm.fabs.v{w}f64({V} {a})",
                "sqrt": f"call {V} @llvm.sqrt.v{w}f64({V} {a})",
                "where": f"select {M} {a}, {V} {b}, {V} {c}",
            }[name]
        )
