"""Prints where Python packages go under a prefix, by the rule of GNU Radio's GrPython.cmake."""

import os
import site
import sys
import sysconfig

prefix = sys.argv[1]
folders = [folder for folder in site.getsitepackages() if folder.startswith(prefix)]
if len(folders) != 1:
    scheme = "nt" if os.name == "nt" else "posix_prefix"
    scheme = "venv" if "venv" in sysconfig.get_scheme_names() else scheme
    folders = [sysconfig.get_path("platlib", scheme, {"base": prefix, "platbase": prefix})]
print(os.path.relpath(folders[0], prefix))
