"""SN-pDCA."""
