interfaces:
  eth1: {address: fe80::4/64} # to r2
  eth2: {address: 2001:db8:4::1/64} # to stray
groups: # not told that ff1e::/16 is source-specific
  - {range: ff00::/8, mode: sparse, rp: 2001:db8:ff::2}
