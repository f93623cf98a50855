import os
import subprocess
import sys

import pytest

from ident.native import compiler

PROGRAM = """
from ident.native import compiler
library = compiler.load("answer", lambda: print("built") or "int answer(void) { return 42; }")
print(library.answer() if library else compiler.notices())
"""


def start(cache, program=PROGRAM, **environment):
    environment = os.environ | {"IDENT_CACHE": str(cache), "IDENT_INTERPRET": "0"} | environment
    return subprocess.Popen(
        [sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE, text=True
    )


def run(cache, **options):
    return start(cache, **options).communicate()[0].strip().splitlines()


@pytest.mark.slow
def test_builds_once_and_replaces_a_damaged_entry(tmp_path):
    assert run(tmp_path) == ["built", "42"]
    assert run(tmp_path) == ["42"]
    (library,) = tmp_path.glob("*/*")
    library.write_bytes(library.read_bytes()[:1000])
    assert run(tmp_path) == ["built", "42"]
    assert run(tmp_path) == ["42"]


@pytest.mark.slow
def test_runs_at_once_share_a_cache(tmp_path):
    runs = [start(tmp_path) for _ in range(3)]
    assert [each.communicate()[0].split()[-1] for each in runs] == ["42"] * 3
    assert run(tmp_path) == ["42"]


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_bypassed(tmp_path):
    (tmp_path / "file").write_text("")
    assert run(tmp_path / "file" / "cache") == ["built", "42"]


def test_a_full_cache_is_bypassed_and_left_clean(tmp_path, monkeypatch):
    write = type(tmp_path).write_bytes

    def until_full(path, content):
        if tmp_path in path.parents:
            write(path, content[:100])
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setenv("IDENT_CACHE", str(tmp_path))
    monkeypatch.setattr(type(tmp_path), "write_bytes", until_full)
    assert compiler.load("seven", lambda: "int seven(void) { return 7; }").seven() == 7
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="uses a shell script")
def test_cc_is_used_first_and_a_broken_one_is_passed_over(tmp_path):
    script = tmp_path / "cc.sh"
    script.write_text(f"#!/bin/sh\ntouch '{tmp_path}/used'\nexit 1\n")
    script.chmod(0o755)
    assert run(tmp_path / "cache", CC=str(script))[-1] == "42"
    assert (tmp_path / "used").exists()


@pytest.mark.slow
def test_without_any_compiler_there_is_one_notice(tmp_path):
    hidden = "import sys; sys.modules['ziglang'] = None\n" + PROGRAM
    (line,) = run(tmp_path, program=hidden, PATH=str(tmp_path), CC="")
    assert line.count("ran interpreted") == 1


@pytest.mark.slow
def test_a_source_that_fails_costs_no_other_its_library(tmp_path):
    program = PROGRAM + (
        'print(compiler.load("broken", lambda: "not C"))\n'
        'print(compiler.load("answer", lambda: "").answer())\n'
        'print(compiler.load("new", lambda: "int new(void) { return 7; }").new())\n'
        "print(*compiler.notices())"
    )
    *lines, notice = run(tmp_path, program=program)
    assert lines == ["built", "42", "None", "42", "7"]
    assert "failed on part of this work" in notice


def test_interpreting_on_request_is_no_failure_of_the_compiler(monkeypatch):
    monkeypatch.setenv("IDENT_INTERPRET", "1")
    assert compiler.load("asked", lambda: "int asked;") is None
    monkeypatch.setenv("IDENT_INTERPRET", "0")
    assert compiler.notices() == []


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (r'"C:\Program Files\LLVM\clang.exe" -m64', (r"C:\Program Files\LLVM\clang.exe", "-m64")),
        (r'C:\gcc\gcc.exe -I"C:\my headers"', (r"C:\gcc\gcc.exe", r"-IC:\my headers")),
        ('"left open', ()),
    ],
)
def test_cc_on_windows_loses_its_quotes_and_keeps_its_backslashes(line, words, monkeypatch):
    monkeypatch.setattr(compiler, "_WINDOWS", True)
    assert compiler._words(line) == words


def test_only_gcc_on_windows_is_told_not_to_trust_the_stack(monkeypatch):
    monkeypatch.setattr(compiler.platform, "machine", lambda: "AMD64")
    monkeypatch.setattr(compiler, "_WINDOWS", True)
    assert "-Wa,-muse-unaligned-vector-move" in compiler._for_this_processor(("gcc",))
    assert compiler._for_this_processor(("python", "-m", "ziglang", "cc")) == ["-march=native"]


def test_the_cache_on_macos_goes_by_the_processor_and_not_the_host(monkeypatch):
    def key(host, processor):
        monkeypatch.setattr(compiler.platform, "node", lambda: host)
        answer = subprocess.CompletedProcess([], 0, processor)
        monkeypatch.setattr(compiler.subprocess, "run", lambda *_, **__: answer)
        return compiler._processor()

    monkeypatch.setattr(compiler.platform, "system", lambda: "Darwin")
    assert key("home", b"Apple M1") == key("office", b"Apple M1") != key("home", b"Apple M3")
