"""Translates a PTX module to C.

A function becomes ``int name(Thread *t, void **arguments)``. At a barrier or a shuffle it returns,
and the next call goes on from there. So the registers that cross such a point live in a frame.
"""

import re
from collections import defaultdict
from typing import NamedTuple

from support.emulator.instructions import Instruction, identifier, operands_of

_IGNORED = re.compile(r"//.*|^\s*\.(version|target|address_size|file|loc|pragma)\b.*", re.MULTILINE)
_STATEMENT = re.compile(r"[{}]|[\w$]+:(?!:)|[^\s;][^;]*;")
_INSTRUCTION = re.compile(r"(?:@(\S+)\s+)?([\w.:]+)\s*(.*);", re.DOTALL)
_VARIABLE = re.compile(r"\.[a-z](\d+)\s+([\w$]+)(?:\[(\d*)\])?\s*(?:=\s*(.*))?$", re.DOTALL)
_WAITS = ("shfl", "bar", "barrier")
#: Where a kernel's dynamic shared memory starts.
STATIC_SHARED = 49152


class Module(NamedTuple):
    code: str
    shared_bytes: int


def translated(text):
    text = _IGNORED.sub("", text)
    memory = _Memory()
    parts = []
    position = 0
    while end := re.compile("[;{=]").search(text, position):
        head = text[position : end.start()]
        if not re.search(r"\.(entry|func)\b", head):
            stop = text.index(";", end.start())
            parts.append(memory.declared(text[position:stop].strip(), "static"))
        elif end[0] == ";":
            stop = end.start()
            parts.append(f"{_signature(head)};")
        else:
            stop = _closing_brace(text, end.end())
            parts.append(_Function(head, text[end.end() : stop], memory).code())
        position = stop + 1
    return Module("\n".join(parts), memory.shared_bytes)


def _closing_brace(text, start):
    depth = 1
    for brace in re.compile("[{}]").finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.start()
    raise ValueError("a PTX function does not end")


def _name(head):
    return identifier(re.search(r"\.(?:entry|func)\s*(?:\([^)]*\))?\s*([\w$]+)", head)[1])


def _signature(head):
    return f"int {_name(head)}(Thread *t, void **arguments)"


class _Memory:
    """A module's variables. Those in shared memory are offsets into a block's."""

    def __init__(self):
        self.offsets = {}
        self.shared_bytes = 0

    def declared(self, statement, storage=""):
        bits, name, length, values = _VARIABLE.search(statement).groups()
        if ".shared" in statement:
            self.offsets[name] = STATIC_SHARED if length == "" else self.shared_bytes
            self.shared_bytes += -(-int(length or 1) * int(bits) // 128) * 16
            return ""
        start = f" = {{{values.strip('{}')}}}" if values and "generic" not in values else ""
        return f"{storage} _Alignas(16) u{bits} {identifier(name)}[{length or 1}]{start};"


class _Function:
    def __init__(self, head, body, memory):
        self._head = head
        self._memory = memory
        self._statements = _STATEMENT.findall(body)
        self._waits = 0

    def code(self):
        registers, framed = self._registers()
        # In the frame too are arrays in local memory, if the function is ever resumed.
        arrays = [s for s in self._statements if s.startswith(".local")]
        self._places = {name: identifier(name) for name in registers}
        self._places |= {name: f"frame->{identifier(name)}" for name in framed}
        fields = [f"u64 {identifier(name)};" for name in sorted(framed)]
        for statement in arrays if framed else ():
            array = _VARIABLE.search(statement[:-1])[2]
            self._places[array] = f"frame->{identifier(array)}"
            fields.append(self._memory.declared(statement[:-1]))
            self._statements.remove(statement)

        body = [self._translated(statement) for statement in self._statements]
        name = _name(self._head)
        parameters = re.findall(r"\.param[^,)]*?\s([\w$]+)(?:\[\d+\])?\s*[,)]", self._head)
        resumptions = (f"case {k}: goto resume_{k};" for k in range(1, self._waits + 1))
        return "\n".join(
            [
                f"struct frame_{name} {{ _Alignas(16) char start; {' '.join(fields)} }};",
                f"const u64 frame_bytes_{name} = sizeof(struct frame_{name});",
                f"{_signature(self._head)} {{",
                f"struct frame_{name} *restrict frame = t->frame;",
                *(f"void *{identifier(p)} = arguments[{k}];" for k, p in enumerate(parameters)),
                *(f"u64 {identifier(register)};" for register in sorted(registers - framed)),
                f"switch ({'t->resume_at' if self._waits else 0}) {{ {' '.join(resumptions)} }}",
                *body,
                "return EXITED; }",
            ]
        )

    def _registers(self):
        """Return those that are used, and those that may hold a value across a wait.

        A register that appears in only one straight run of code, with no wait, cannot.
        """
        families = set()
        runs = defaultdict(set)
        run = 0
        waits = False
        for statement in self._statements:
            if statement.startswith(".reg"):
                names = re.match(r"\.reg\s*\.\w+\s+(.*);", statement, re.DOTALL)[1]
                families.update(name.partition("<")[0] for name in operands_of(names))
            elif statement.endswith(":"):
                run += 1
            elif parts := statement[0] != "." and _INSTRUCTION.match(statement):
                is_wait = parts[2].partition(".")[0] in _WAITS
                for name in re.findall(r"[%\w$]+", f"{parts[1]} {parts[3]}"):
                    if name in families or name.rstrip("0123456789") in families:
                        runs[name] |= {run, run + is_wait}
                run += is_wait
                waits |= is_wait
        assert not waits or ".entry" in self._head, "only a kernel can be resumed"
        return set(runs), {name for name, seen in runs.items() if waits and len(seen) > 1}

    def _translated(self, statement):
        if statement in "{}":
            return statement
        if statement.endswith(":"):
            return f"{identifier(statement[:-1])}:;"
        if statement.startswith("."):
            return "" if statement.startswith(".reg") else self._memory.declared(statement[:-1])
        guard, opcode, operands = _INSTRUCTION.match(statement).groups()
        instruction = Instruction(opcode, operands_of(operands), self._place, self._wait)
        code = instruction.code()
        return f"if ({instruction.bits_of(guard)}) {{ {code} }}" if guard else code

    def _place(self, name):
        offsets = self._memory.offsets
        return str(offsets[name]) if name in offsets else self._places.get(name, identifier(name))

    def _wait(self, state):
        self._waits += 1
        return f"t->resume_at = {self._waits}; return {state}; resume_{self._waits}:;"
