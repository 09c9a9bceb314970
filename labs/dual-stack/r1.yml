interfaces:
  eth1: {address: [10.0.12.1/24, 2001:db8:0:12::1/64]} # to r2
  eth2: {address: [10.1.0.1/24, 2001:db8:1::1/64]} # to h1
  eth3: {address: 2001:db8:0:13::1/64} # to r3, in IPv6 alone
bgp:
  as: 65001
  neighbors:
    - {address: 10.0.12.2, as: 65002}
    - {address: 2001:db8:0:12::2, as: 65002}
    - {address: 2001:db8:0:13::3, as: 65003}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::3}
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:ff::3}
