"""netCDF-4 files of flat groups, written and read straight through h5py.

xarray's own route looks every dimension up anew for each variable, which takes far longer than the
data do. So these modules deal with plain content, and leave whatever is not to xarray.
"""
