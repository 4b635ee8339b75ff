"""Unix groups, as people know them."""

import grp


def group_name(gid: int) -> str:
    """Its number, if it has no name here."""
    try:
        return grp.getgrgid(gid).gr_name
    except KeyError:
        return str(gid)
