interfaces:
  lo: {address: [10.255.0.1/32, 2001:db8:ff::1/128]} # the RP
  eth1: {address: [10.0.12.1/24, 2001:db8:0:12::1/64]} # to r2
  eth2: {address: [10.1.0.1/24, 2001:db8:1::1/64], passive: true} # to feed
routes:
  - {prefix: 10.2.0.0/24, via: 10.0.12.2}
  - {prefix: 2001:db8:2::/64, via: 2001:db8:0:12::2}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::1}
