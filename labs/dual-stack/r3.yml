interfaces:
  lo: {address: 2001:db8:ff::3/128} # the RP of IPv6
  eth1: {address: [10.0.23.3/24, 2001:db8:0:23::3/64]} # to r2
  eth2: {address: [10.3.0.1/24, 2001:db8:3::1/64], mld: {last-member-query-interval: 100ms}} # to h3
  eth3: {address: 2001:db8:0:13::3/64} # to r1, in IPv6 alone
bgp:
  as: 65003
  neighbors:
    - {address: 10.0.23.2, as: 65002}
    - {address: 2001:db8:0:23::2, as: 65002}
    - {address: 2001:db8:0:13::1, as: 65001}
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::3}
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:ff::3}
