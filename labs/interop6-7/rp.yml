interfaces:
  lo: {address: 2001:db8:ff::1/128}
  eth2: {address: 2001:db8:0:12::1/64} # to middle
  eth3: {address: 2001:db8:1::1/64} # to at-rp
routes:
  - {prefix: 2001:db8::/32, via: 2001:db8:0:12::2}
groups:
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::1}
