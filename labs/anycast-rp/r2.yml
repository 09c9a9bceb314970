interfaces:
  lo: {address: [10.255.0.2/32, 2001:db8:ff::2/128, 10.254.0.1/32, 2001:db8:fe::1/128]} # its own, and the RP's
  eth1: {address: [10.0.12.2/24, 2001:db8:0:12::2/64]} # to r1
  eth2: {address: [10.2.0.1/24, 2001:db8:2::1/64]} # to h2
  eth3: {address: [10.0.23.2/24, 2001:db8:0:23::2/64]} # to r3
  eth4: {address: [10.0.24.2/24, 2001:db8:0:24::2/64]} # to r4
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.23.3}
  - {prefix: 2001:db8::/32, via: 2001:db8:0:23::3}
  - {prefix: 10.1.0.0/24, via: 10.0.12.1}
  - {prefix: 2001:db8:1::/64, via: 2001:db8:0:12::1}
  - {prefix: 10.4.0.0/24, via: 10.0.24.4}
  - {prefix: 2001:db8:4::/64, via: 2001:db8:0:24::4}
groups:
  - {range: 239.0.0.0/8, mode: sparse, rp: 10.254.0.1}
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:fe::1}
anycast-rp:
  - {rp: 10.254.0.1, members: [10.255.0.2, 10.255.0.3]}
  - {rp: 2001:db8:fe::1, members: [2001:db8:ff::2, 2001:db8:ff::3]}
