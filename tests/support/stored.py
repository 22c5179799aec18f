"""Looking inside the files that a release stored."""

import base64
import gzip
import re
import zipfile


def _members(path):
    if not zipfile.is_zipfile(path):
        return [gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()]
    with zipfile.ZipFile(path) as archive:
        return list(map(archive.read, archive.namelist()))


def pickles_in(path):
    """The bytes of a .pickle file, or those of each pickle that an SB3 zip holds in base64."""
    if path.suffix == ".pickle":
        return [path.read_bytes()]
    texts = (re.findall(rb'":serialized:": "(.*?)"', member) for member in _members(path))
    return [base64.b64decode(text) for each in texts for text in each]


def contents(path):
    """A file's bytes, with archives and SB3's pickles unpacked."""
    return [*_members(path), *pickles_in(path)]
