"""OSPFv2 (RFC 2328) and OSPFv3 (RFC 5340) on one core."""
