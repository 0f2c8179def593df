"""Where results can be written, and what replacing a file keeps."""

import contextlib
import json
import os
import pty
import re
import resource
import shutil
import socket
import stat
import struct
import subprocess
import tty
import unittest
from concurrent.futures import ThreadPoolExecutor

from harness import PROGRAM, Case, fit, main, output, run

# The label is exactly 1 + 2 x.
TABLE = "x,y\n" + "".join(f"{x % 41},{1 + 2 * (x % 41)}\n" for x in range(3000))
# With these, a regular file is written many times.
OPTIONS = "--loss", "squared", "--l2", "0", "--save-seconds", "1e-6"
NOBODY = 65534
ROOT = os.geteuid() == 0


def rights(path):
    status = path.stat()
    return stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid


def read_all(descriptor):
    """A terminal ends with an error."""
    data = b""
    with contextlib.suppress(OSError):
        while piece := os.read(descriptor, 65536):
            data += piece
    os.close(descriptor)
    return data


def terminal():
    reader, writer = pty.openpty()
    tty.setraw(writer)
    return reader, writer


def sockets():
    return [end.detach() for end in socket.socketpair()]


class Outputs(Case):
    def setUp(self):
        super().setUp()
        self.data = self.write("data", TABLE)
        self.trace = self.folder / "trace"
        output("fit", self.data, *OPTIONS, "--trace", self.trace)
        self.program = PROGRAM
        self.commands = {
            "model": ["fit", self.data, *OPTIONS, "--model"],
            "checkpoint": ["fit", self.data, *OPTIONS, "--checkpoint"],
            "trace": ["fit", self.data, *OPTIONS, "--trace"],
            "truth": ["generate", "--rows", "0", "--features", "3", "--truth"],
            "report": ["report", self.trace, "-o"],
        }

    def produce(self, kind, path, code=0, **how):
        how = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | how
        command = [self.program, *self.commands[kind], path]
        result = subprocess.run(command, timeout=60, check=False, **how)
        self.assertEqual(result.returncode, code, result.stderr)
        return result.stderr.decode()

    def assert_one_copy(self, kind, content):
        if kind == "model":
            self.assertAlmostEqual(json.loads(content)["weights"][0], 2, 6)
        elif kind == "checkpoint":
            # It is resumed from a pipe, which cannot be read twice.
            again = self.folder / "again"
            summary = fit(self.data, "--resume", "/dev/stdin", "--checkpoint", again, stdin=content)
            self.assertAlmostEqual(summary["weights"][0], 2, 6)
        elif kind == "trace":
            numbers = [line.split(b",")[0] for line in content.splitlines()]
            expected = [line.split(b",")[0] for line in self.trace.read_bytes().splitlines()]
            self.assertEqual(numbers, expected)
        elif kind == "truth":
            self.assertEqual(len(json.loads(content)["weights"]), 3)
        else:
            self.assertEqual(
                re.findall(rb"^<!DOCTYPE|</html>\n", content), [b"<!DOCTYPE", b"</html>\n"]
            )

    def test_standard_output_gets_one_copy_and_nothing_else(self):
        for kind in self.commands:
            for connect in os.pipe, sockets:
                with self.subTest(kind, to=connect.__name__), ThreadPoolExecutor() as pool:
                    reader, writer = connect()
                    content = pool.submit(read_all, reader)
                    with open(writer, "wb") as file:
                        self.produce(kind, "/dev/stdout", stdout=file)
                    self.assert_one_copy(kind, content.result())
            for mode in "wb", "ab":
                with self.subTest(kind, mode=mode), open(self.write("out", b""), mode, 0) as file:
                    file.write(b"before\n")
                    self.produce(kind, "/dev/stdout", stdout=file)
                    file.write(b"after\n")
                    content = (self.folder / "out").read_bytes()
                    self.assertEqual((content[:7], content[-6:]), (b"before\n", b"after\n"))
                    self.assert_one_copy(kind, content[7:-6])

    def test_descriptors_terminals_and_named_pipes_get_one_copy(self):
        fifo = self.folder / "fifo"
        os.mkfifo(fifo)
        for kind in self.commands:
            for connect in os.pipe, terminal:
                with self.subTest(kind, to=connect.__name__), ThreadPoolExecutor() as pool:
                    reader, writer = connect()
                    content = pool.submit(read_all, reader)
                    with open(writer, "wb"):
                        self.produce(kind, f"/dev/fd/{writer}", pass_fds=[writer])
                    self.assert_one_copy(kind, content.result())
            with (
                self.subTest(kind),
                subprocess.Popen(["timeout", "60", "cat", fifo], stdout=subprocess.PIPE) as cat,
            ):
                self.produce(kind, fifo)
                self.assert_one_copy(kind, cat.communicate()[0])
                self.assertTrue(fifo.is_fifo())

    def test_outputs_may_share_a_stream_but_not_a_file(self):
        with open(self.folder / "out", "wb") as file:
            self.commands["model"][-1:-1] = "--trace", "/dev/stdout"
            self.produce("model", "/dev/stdout", stdout=file)
        *trace, model = (self.folder / "out").read_bytes().splitlines(True)
        self.assert_one_copy("trace", b"".join(trace))
        self.assert_one_copy("model", model)
        (self.folder / "dangling").symlink_to("new")
        os.link(self.data, self.folder / "twin")
        for options in (
            ("--model", self.folder / "dangling", "--checkpoint", self.folder / "new"),
            ("--trace", self.folder / "twin"),
        ):
            self.assertIn(b"are the same file", run("fit", self.data, *options).stderr)
        self.assertEqual(self.data.read_text(), TABLE)

    def test_a_chain_of_links_is_followed_to_a_long_name_that_need_not_exist(self):
        (self.folder / "sub").mkdir()
        link, target = self.folder / "link", self.folder / "sub" / ("é" * 127)
        link.symlink_to("sub/link")
        (self.folder / "sub/link").symlink_to(target.name)
        for kind in self.commands:
            with self.subTest(kind):
                target.unlink(missing_ok=True)
                self.produce(kind, link, umask=0o027)
                self.assertEqual(rights(target)[0], 0o640)
                target.chmod(0o604)
                if ROOT:
                    os.chown(target, NOBODY, NOBODY - 1)
                before = rights(target)
                self.produce(kind, link, umask=0o077)
                self.assertEqual(rights(target), before)
                self.assert_one_copy(kind, target.read_bytes())
                self.assertEqual((link.is_symlink(), len(os.listdir(target.parent))), (True, 2))
        run("fit", "-", "--model", target, stdin=(TABLE + "oops\n").encode())
        partial = target.with_name("é" * 123 + ".partial")
        self.assertEqual(json.loads(partial.read_text())["samples"], 3000)

    def test_a_path_that_cannot_be_written_is_named_before_any_row_is_read(self):
        (self.folder / "loop").symlink_to("loop")
        (self.folder / "astray").symlink_to("absent/file")
        for path, cause in (
            (self.folder / "loop", "Too many levels"),
            (self.folder / "astray", "No such file"),
            (self.folder, "Is a directory"),
            ("/dev/fd/99", "Bad file descriptor"),
        ):
            for flag in "--model", "--checkpoint", "--trace":
                with open(self.data, "rb") as rows:
                    self.commands["piped"] = ["fit", "-", flag]
                    self.assertIn(
                        f"cannot write {path}: {cause}", self.produce("piped", path, 1, stdin=rows)
                    )
                    self.assertEqual(os.lseek(rows.fileno(), 0, os.SEEK_CUR), 0)

    def test_an_access_list_is_kept(self):
        # The owner and one other user may read and write. The mode's group bits are then a mask.
        entries = (1, 6, -1), (2, 6, NOBODY), (4, 0, -1), (16, 6, -1), (32, 0, -1)
        access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
        listed, plain = self.write("listed", ""), self.write("plain", "")
        try:
            os.setxattr(listed, "system.posix_acl_access", access)
            os.setxattr(self.folder, "system.posix_acl_default", access)
        except OSError:
            self.skipTest("this file system has no access lists")
        self.produce("model", plain)
        self.assertNotIn("system.posix_acl_access", os.listxattr(plain))
        os.removexattr(self.folder, "system.posix_acl_default")
        self.produce("model", listed)
        self.assertEqual(os.getxattr(listed, "system.posix_acl_access"), access)

    def test_the_draft_is_private_and_is_synced_before_the_rename_and_its_folder_after(self):
        tracer = [
            "strace",
            "-y",
            "-e",
            "trace=/^(open|openat|fsync|rename.*)$",
            "-o",
            self.folder / "log",
        ]
        if not shutil.which("strace") or subprocess.run([*tracer, "true"], check=False).returncode:
            self.skipTest("strace cannot run here")
        (path := self.write("truth", "")).chmod(0o640)
        # The leak checker of a sanitized build cannot work in a traced process.
        environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
        subprocess.run(
            [*tracer, PROGRAM, *self.commands["truth"], path], env=environment, check=True
        )
        self.assertRegex(
            (self.folder / "log").read_text(),
            r"O_EXCL.*, 0600\).*\nfsync\(.*\.truth\.tmp>\).*\nrename.*\n.*\n"
            rf"fsync\(\d+<{re.escape(str(self.folder.resolve()))}>\)",
        )

    def as_ordinary_user(self):
        if not ROOT:
            return {}
        self.program = shutil.copy(PROGRAM, self.folder)
        for path in self.folder, self.data, self.trace, self.program:
            os.chmod(path, 0o755)
        return {"user": NOBODY, "group": NOBODY, "extra_groups": []}

    def test_a_writable_file_in_a_closed_folder_is_overwritten_but_not_by_half(self):
        user, closed = self.as_ordinary_user(), self.folder / "closed"
        closed.mkdir()
        (path := self.write("closed/file", "")).chmod(0o666)
        self.addCleanup(closed.chmod, 0o755)
        for mode in 0o555, 0o1777:
            closed.chmod(mode)
            for kind in self.commands:
                with self.subTest(kind, mode=mode):
                    path.write_bytes(b"old\n" * 50000)
                    self.produce(kind, path, **user)
                    self.assert_one_copy(kind, path.read_bytes())
                    self.assertEqual(os.listdir(closed), ["file"])
        closed.chmod(0o555)
        self.assertIn("Permission denied", self.produce("model", closed / "new", 1, **user))
        path.write_text("old")
        user["preexec_fn"] = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        self.assertIn("File too large", self.produce("model", path, 1, **user))
        self.assertEqual(path.read_text(), "old")

    @unittest.skipUnless(ROOT, "it takes two users")
    def test_a_group_is_kept_by_its_members_and_its_rights_pass_to_no_other(self):
        user = self.as_ordinary_user()
        (self.folder / "open").mkdir()
        (self.folder / "open").chmod(0o777)
        for groups, expected in ([77], (0o664, NOBODY, 77)), ([], (0o644, NOBODY, NOBODY)):
            (path := self.write("open/model", "")).chmod(0o664)
            os.chown(path, 0, 77)
            self.produce("model", path, **user | {"extra_groups": groups})
            self.assertEqual(rights(path), expected)


main()
