"""The numeric fallback: any Formula to any precision, with an estimate of the error."""
