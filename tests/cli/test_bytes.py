"""Compressions, encodings, the end of an array, and files that are of no format that is read."""

import bz2
import fcntl
import gzip
import io
import itertools
import json
import lzma
import pickle
import random
import struct
import subprocess
import tarfile
import termios
import time
import zipfile
import zlib

from harness import PROGRAM, Case, fit, main, output, run

# The label is exactly 1 + 2 x.
LINE = [(x, 1 + 2 * x) for x in range(40)]
BODY = "".join(f"{x},{y}\n" for x, y in LINE).encode()
TABLE = b"x,y\n" + BODY
EXACT = ("--loss", "squared", "--l2", "0")


def zstd(data, *options):
    return subprocess.run(["zstd", *options], input=data, capture_output=True, check=True).stdout


def skippable(kind, content):
    return struct.pack("<II", 0x184D2A50 + kind, len(content)) + content


def npy(rows, code="d"):
    element = f"<f{struct.calcsize(code)}"
    header = repr({"descr": element, "fortran_order": False, "shape": (len(rows), len(rows[0]))})
    body = b"".join(struct.pack(f"<{len(row)}{code}", *row) for row in rows)
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", 118) + header.ljust(118).encode() + body


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(name, style):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w", format=style) as archive:
        member = tarfile.TarInfo(name)
        member.size = len(TABLE)
        archive.addfile(member, io.BytesIO(TABLE))
    return buffer.getvalue()


def cut(data, rng, count):
    """Some cuts fall near the ends, where marks, magic numbers and checksums are."""
    places = [rng.randrange(len(data)) for _ in range(count)]
    places += [rng.randrange(1, 4), rng.randrange(4, 12), len(data) - rng.randrange(1, 4)]
    return [data[a:b] for a, b in itertools.pairwise([0, *sorted(places), len(data)])]


def fit_in_pieces(pieces, *options):
    """Each piece is written only when the one before has been read."""
    command = [PROGRAM, "fit", "-", "--json", "--quiet", *options]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as child:
        for piece in pieces:
            child.stdin.write(piece)
            while child.poll() is None and any(
                fcntl.ioctl(child.stdin, termios.FIONREAD, bytes(4))
            ):
                time.sleep(0.0002)
        return json.loads(child.communicate(timeout=300)[0])


class Bytes(Case):
    def assert_line(self, summary, rows=40):
        self.assertEqual(summary["samples"], rows)
        self.assertAlmostEqual(summary["weights"][0], 2, 6)
        self.assertAlmostEqual(summary["intercept"], 1, 5)

    def refusal(self, content, *options):
        result = run("fit", self.write("data", content), *options)
        self.assertEqual(result.returncode, 1, result.stderr)
        return result.stderr.decode()

    def test_each_encoding_and_compression_gives_one_result_however_the_pipe_is_cut(self):
        rng = random.Random(1)
        packers = {
            "none": bytes,
            "gzip": lambda data: gzip.compress(data, mtime=0) + bytes(3),
            "bzip2": bz2.compress,
            "xz": lambda data: lzma.compress(data, preset=0) + bytes(4),
            "zstd": lambda data: skippable(7, b"a") + zstd(data) + skippable(0, b""),
        }
        for encoding, mark, word, named in (
            ("utf-8", "\ufeff", "€😀", False),
            ("utf-16-le", "\ufeff", "€😀", False),
            ("utf-16-be", "", "€😀", False),
            ("utf-32-le", "", "€😀", False),
            ("utf-32-be", "\ufeff", "€😀", False),
            ("cp1255", "", "לא", True),
            ("cp1258", "", "đâu", True),
            ("iso-2022-jp", "", "日本", True),
        ):
            # The text has no last line end, so its last letter is a part of a label.
            lines = [f"x,{word},y"] + [f"{x},{x % 3},{word if x % 4 else 'N'}" for x in range(40)]
            expected = fit("-", stdin="\n".join(lines).encode()) | {"seconds": 0}
            self.assertEqual((expected["features"], expected["labels"]), (["x", word], ["N", word]))
            data = (mark + "\r\n".join(lines)).encode(encoding)
            for name, pack in packers.items():
                with self.subTest(encoding=encoding, compression=name):
                    members = b"".join(map(pack, cut(data, rng, 0)))
                    options = ("--encoding", encoding) if named else ()
                    summary = fit_in_pieces(cut(members, rng, 12), *options)
                    self.assertEqual(summary | {"seconds": 0}, expected)

    def test_zstd_skips_frames_and_takes_long_windows(self):
        frames = zstd(TABLE[:50]), zstd(TABLE[50:])
        for content in (
            skippable(15, bytes(300_000)) + b"".join(frames),
            skippable(1, b"").join(frames) + skippable(14, b"an index"),
            zstd(TABLE, "--long=28"),
            # Its sixth byte is the window, here 2^31, for which zstd itself would claim 2 GiB.
            zstd(TABLE)[:5] + bytes([(31 - 10) << 3]) + zstd(TABLE)[6:],
        ):
            self.assert_line(fit(self.write("data", content), *EXACT))

    def test_xz_takes_a_large_dictionary(self):
        packed = bytearray(lzma.compress(TABLE, preset=0))
        packed[16] = 34  # In the first block's header, this stands for 512 MiB.
        packed[20:24] = struct.pack("<I", zlib.crc32(packed[12:20]))
        self.assertEqual(lzma.decompress(packed), TABLE)
        self.assert_line(fit(self.write("data", packed), *EXACT))

    def test_what_keeps_an_archive_from_being_read_is_named(self):
        packed = zstd(TABLE)
        for content, cause in (
            (gzip.compress(TABLE) + b"1,3\n", "line 42: the gzip data is followed by bytes"),
            (bz2.compress(TABLE) + b"BZh9", "bzip2 data is truncated"),
            (packed + skippable(3, b"an index")[:-1], "zstd data is truncated"),
            (packed[:5] + bytes([(32 - 10) << 3]) + packed[6:], "more than 2 GiB"),
            (packed[:4] + bytes([packed[4] | 1, packed[5], 9]) + packed[6:], "with a dictionary"),
        ):
            self.assertIn(cause, self.refusal(content))

    def test_a_column_may_be_named_like_a_magic_number(self):
        for name in "BZh", "BZh9", "BZh91AY", "PAR1", "FEA1", "ARROW1", "X", "PK":
            summary = fit("-", *EXACT, stdin=f"{name},y\n".encode() + BODY)
            self.assertEqual(summary["features"], [name])
            self.assert_line(summary)
        self.assert_line(fit("-", *EXACT, stdin=bz2.compress(b"") + bz2.compress(TABLE)))

    def test_an_array_ends_with_its_shape(self):
        model = self.folder / "model"
        self.assert_line(fit("-", *EXACT, "--model", model, stdin=npy(LINE) + bytes(64) + b"\n"))
        for excess, cause in (npy([(1, 9)]), "another array"), (npy([(1, 9)])[128:], "more bytes"):
            content = npy(LINE) + excess
            for data in "-", self.write("data", content):
                result = run("fit", data, *EXACT, "--json", stdin=content)
                self.assertEqual(result.returncode, 1)
                self.assertIn(
                    f"row 41: the array of shape (40, 2) is followed by {cause}",
                    result.stderr.decode(),
                )
                self.assert_line(json.loads(result.stdout))
                result = run("predict", model, data, stdin=content)
                self.assertEqual((result.returncode, len(result.stdout.splitlines())), (1, 40))
        self.assertIn(
            "is a .npy file", self.refusal(npy(LINE), "--format", "float64", "--columns", 2)
        )

    def test_a_stream_resumes_on_a_later_array_and_refuses_what_is_not_like_it(self):
        checkpoint = self.folder / "checkpoint"
        both = "--resume", checkpoint, "--checkpoint", checkpoint
        # The shorter one ends before the first rows have all been surveyed.
        for first in LINE[:5], LINE * 30:
            checkpoint.unlink(missing_ok=True)
            fit("-", *EXACT, "--checkpoint", checkpoint, stdin=npy(first))
            for part, cause in (
                (npy(LINE, "f"), "type '<f4', and the checkpoint's has 2 columns of type '<f8'"),
                (npy([(1, 2, 3, 4)]), "the array has 4 columns"),
                (zipped({"x.npy": npy(LINE)}), ".npz"),
                (gzip.compress(npy(LINE))[:12], "gzip data is truncated"),
            ):
                result = run("fit", "-", *both, stdin=part)
                self.assertEqual(result.returncode, 1)
                self.assertIn(cause, result.stderr.decode())
            later = npy(LINE[::-1] * 40)
            self.assert_line(fit("-", "--resume", checkpoint, stdin=later), len(first) + 1600)
            result = run("fit", "-", *both, "--json", stdin=later + later)
            self.assertIn("another array", result.stderr.decode())
            self.assert_line(json.loads(result.stdout), len(first) + 1600)

    def test_the_rest_of_an_array_needs_no_header(self):
        checkpoint = self.folder / "checkpoint"
        fit("-", *EXACT, "--checkpoint", checkpoint, stdin=npy(LINE * 30))
        # One byte of this number would be a carriage return in text.
        rest = npy([(3.625, 8.25)] * 100)[128:]
        self.assertIn(b"\r", rest)
        self.assert_line(fit("-", "--resume", checkpoint, stdin=rest), 1300)

    def test_foreign_files_are_named_with_what_to_do(self):
        model = self.folder / "model"
        output("fit", "-", "--model", model, stdin=TABLE)
        workbook = zipped({"[Content_Types].xml": "<Types>\n", "xl/workbook.xml": ""})
        sheet = zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"})
        for content, words in (
            (workbook, r"Excel workbook \(.xlsx\); save the sheet as CSV"),
            (zipped({"_rels/.rels": "\n", "word/document.xml": ""}), "Word"),
            (sheet, r"spreadsheet \(.ods\); save"),
            (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504), r"Excel workbook \(.xls,"),
            (zipped({"arr_0.npy": npy(LINE)}), r"\(.npz\).*numpy.save"),
            (zipped({"d/": "", "d/a.xlsx": workbook}), "zip archive that holds 'd/a.xlsx'; unpack"),
            (b"PAR1\x15\x04\x15\n", "Parquet file; give it .* or convert"),
            (b"SQLite format 3\0", "sqlite3 -csv"),
            (gzip.compress(b"X\n\0\0\0\3\0\4"), "readRDS"),
            (pickle.dumps(LINE), "pickle"),
            (gzip.compress(tarred("a", tarfile.GNU_FORMAT)), "tar archive"),
            (tarred("table.csv", tarfile.USTAR_FORMAT), "tar archive"),
        ):
            path = self.write("data.csv", content)
            for command, data in itertools.product((["fit"], ["predict", model]), (path, "-")):
                with self.subTest(words, command=command[0], data=data):
                    result = run(*command, data, stdin=content)
                    self.assertEqual((result.returncode, result.stdout), (1, b""))
                    self.assertRegex(result.stderr.decode(), f"(csv|input): this is .*{words}")
        for options in ("--encoding", "utf-16"), ("--format", "npy"), ("--label", "y"):
            self.assertIn(".xlsx", self.refusal(workbook, *options))
        self.assertIn("not text, as line 42 has a zero byte", self.refusal(TABLE + b"1\0,3\n"))
        pieces = cut(workbook, random.Random(1), 12)
        self.assertIn(".xlsx", fit_in_pieces(pieces)["message"])


main()
