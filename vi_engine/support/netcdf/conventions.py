"""How netCDF-4 is laid out in HDF5, where a dimension is a dataset that serves as a scale."""

DIMENSION_ID = "_Netcdf4Dimid"
DIMENSION_IDS = "_Netcdf4Coordinates"  # those of a variable's axes
FILL_VALUE = "_FillValue"
UNLABELLED = "This is a netCDF dimension but not a netCDF variable."  # begins such a scale's NAME
BOOKKEEPING = frozenset(
    {
        DIMENSION_ID,
        DIMENSION_IDS,
        "CLASS",
        "DIMENSION_LIST",
        "NAME",
        "REFERENCE_LIST",
        "_NCProperties",
        "_nc3_strict",
    }
)


class NotPlain(Exception):
    """The content needs more of netCDF than these modules know."""
