interfaces:
  lo: # where its programs send and join
  eth1: {address: [10.0.12.1/24, 2001:db8:12::1/64]}
routes:
  - {prefix: 0.0.0.0/0, via: 10.0.12.2}
  - {prefix: "::/0", via: 2001:db8:12::2}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::2}
  - {range: ff08::/16, mode: sparse, rp: 2001:db8:ff::2}
