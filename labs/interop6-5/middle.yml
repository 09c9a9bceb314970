interfaces:
  eth1: {address: 2001:db8:0:12::2/64} # to rp
  eth2: {address: 2001:db8:0:23::2/64} # to dr
  eth3: {address: 2001:db8:2::1/64} # to at-middle
routes:
  - {prefix: 2001:db8::/32, via: 2001:db8:0:12::1}
  - {prefix: 2001:db8:3::/64, via: 2001:db8:0:23::3}
  - {prefix: 2001:db8:4::/64, via: 2001:db8:0:23::3}
groups:
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::1}
