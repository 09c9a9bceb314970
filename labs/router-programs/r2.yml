interfaces:
  lo: {address: [10.255.0.2/32, 2001:db8:ff::2/128]} # the RP
  eth1: {address: [10.0.12.2/24, 2001:db8:12::2/64]}
  eth2: {address: [10.0.23.2/24, 2001:db8:23::2/64]}
  eth3: {address: [10.2.0.1/24, 2001:db8:2::1/64]}
routes:
  - {prefix: 10.255.0.1/32, via: 10.0.12.1}
  - {prefix: 2001:db8:ff::1/128, via: 2001:db8:12::1}
  - {prefix: 10.3.0.0/24, via: 10.0.23.3}
  - {prefix: 2001:db8:3::/64, via: 2001:db8:23::3}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::2}
  - {range: ff08::/16, mode: sparse, rp: 2001:db8:ff::2}
