interfaces:
  lo: {address: 10.255.0.2/32} # the RP of IPv4
  eth1: {address: [10.0.12.2/24, 2001:db8:0:12::2/64]} # to r1
  eth2: {address: [10.0.23.2/24, 2001:db8:0:23::2/64]} # to r3
  eth3: {address: [10.2.0.1/24, 2001:db8:2::1/64]} # to h2
bgp:
  as: 65002
  neighbors:
    - {address: 10.0.12.1, as: 65001}
    - {address: 2001:db8:0:12::1, as: 65001}
    - {address: 10.0.23.3, as: 65003}
    - {address: 2001:db8:0:23::3, as: 65003}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::3}
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:ff::3}
