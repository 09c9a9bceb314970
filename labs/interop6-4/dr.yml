interfaces:
  eth1: {address: 2001:db8:0:23::3/64} # to middle
  eth2: {address: 2001:db8:4::1/64} # to source
  eth3: {address: 2001:db8:3::1/64} # to at-dr
routes:
  - {prefix: 2001:db8::/32, via: 2001:db8:0:23::2}
groups:
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::1}
