interfaces:
  lo: {address: 2001:db8:ff::2/128} # the RP
  eth1: {address: 2001:db8:0:12::2/64} # to r1
  eth2: {address: 2001:db8:0:23::2/64} # to r3
  eth3: {address: 2001:db8:0:24::2/64} # to r4
  eth4: {address: 2001:db8:2::1/64, mld: {last-member-query-interval: 100ms}} # to h2
bgp:
  as: 65002
  router-id: 0.0.0.2
  neighbors:
    - {address: 2001:db8:0:12::1, as: 65001}
    - {address: 2001:db8:0:23::3, as: 65003}
    - {address: 2001:db8:0:24::4, as: 65004}
groups:
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:ff::2}
