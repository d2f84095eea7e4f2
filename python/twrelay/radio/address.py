"""UHD's device addresses."""

import re


def address_fields(args: str) -> dict[str, str]:
    """Return an address's values by their keys.

    >>> address_fields("type=b200, serial = 31A")
    {'type': 'b200', 'serial': '31A'}
    """
    return dict(re.findall(r"\s*([^,=\s]+)\s*=\s*([^,]*[^,\s])", args))
