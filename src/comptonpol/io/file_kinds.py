"""What kind of file the first bytes show."""

import re
from pathlib import Path

from comptonpol.errors import InputError
from comptonpol.io import streams

_CONTAINERS = {
    rb"SIMPLE  =": "fits",
    rb"\x89HDF\r\n\x1a\n": "hdf5",
    rb"root\0": "root",
    rb"PAR1[\0-\x1f]": "parquet",
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04.{26}[^\0]{1,200}?\.npy": "npz",
}
_UNPACK = "Unpack it; only gzip is read as it is"
GIVE_REFERENCES = "Give the simulated events that it was made from as `unpolarized` and `polarized`"
_OTHERS = {
    rb"version https://git-lfs": "a Git LFS pointer, and not the data. Run `git lfs pull` in its repository",
    rb"\S*/annex/objects/": "a git-annex pointer, and not the data. Run `git annex get` on it",
    rb"(?i)\s*<(!doctype html|html)": "a web page, as a failed download leaves. Download the raw file",
    rb"\s*<(\?xml|VOTABLE)": "XML, such as a VOTable. Save the table as CSV or FITS",
    rb"\s*(\[\s*)?\{\s*\"": "JSON. If it holds a table, save that as CSV",
    rb"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an old workbook. Open it, and save the sheet as CSV",
    rb"\x1f\x8b": "gzipped twice. Unpack it once",
    rb"BZh\d1AY": f"packed with bzip2. {_UNPACK}",
    rb"\xfd7zXZ": f"packed with xz. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"packed with Zstandard. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!|.{257}ustar": "an archive of files. Unpack it, and name one of them",
    rb"%PDF-": "a PDF document. Copy its table into a CSV file",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image. Give the numbers as a table",
    rb"ARROW1|FEA1": "an Arrow or Feather file. Save it as Parquet",
    rb"SQLite format 3": "an SQLite database. Export its table as CSV",
    rb"MATLAB \d\.\d MAT": "a MATLAB file. Save its table as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which is unsafe to read. Save its table as Parquet or CSV",
}
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a\x1c-\x1f]")
_JUDGED_BYTES, _MOST_CONTROL_SHARE = 512, 0.05


def kind_of(path: Path) -> str:
    """A file's kind: text, fits, hdf5, root, parquet, npy or npz. Any other is refused by what it seems."""
    start = streams.head(path)
    for magic, kind in _CONTAINERS.items():
        if re.match(magic, start, re.DOTALL):
            return kind
    for magic, words in _OTHERS.items():
        if re.match(magic, start[:_JUDGED_BYTES], re.DOTALL):
            raise InputError(f"{path} seems to be {words}.")
    if not (text := streams.decode(start)).strip():
        raise InputError(f"{path} is empty. Check that the program that wrote it ran to its end.")
    if re.search(r"^(# Response Matrix \d+\s*$|Type ResponseMatrix)", text, re.MULTILINE):
        raise InputError(
            f"{path} is a binned response of MEGAlib (.rsp), which holds no events. {GIVE_REFERENCES}."
        )
    is_binary = len(_CONTROL.findall(text[:_JUDGED_BYTES])) > _MOST_CONTROL_SHARE * _JUDGED_BYTES
    if is_binary and "STARTBINARYSTREAM" not in text:
        raise InputError(
            f"{path} seems to hold binary data of no known format; it begins with {start[:8].hex(' ')}. Have "
            "the program that wrote it write a table, such as CSV or FITS."
        )
    return "text"


def needs_extra(path: Path, kind: str, package: str) -> InputError:
    return InputError(
        f"{path} is a {kind} file, which needs the extra `{kind.lower()}`. Run: pip install {package} (or, "
        f"in a clone, pip install '.[{kind.lower()}]')."
    )
