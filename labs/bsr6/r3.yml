interfaces:
  lo: {address: 2001:db8:ff::3/128}
  eth1: {address: 2001:db8:0:23::3/64} # to r2
  eth2: {address: 2001:db8:3::1/64} # to h3
routes:
  - {prefix: 2001:db8:1::/64, via: 2001:db8:0:23::2}
  - {prefix: 2001:db8:2::/64, via: 2001:db8:0:23::2}
  - {prefix: 2001:db8:0:12::/64, via: 2001:db8:0:23::2}
  - {prefix: 2001:db8:ff::/64, via: 2001:db8:0:23::2}
bsr:
  candidate: {address: 2001:db8:ff::3, priority: 100, interval: 1s}
