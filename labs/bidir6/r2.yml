interfaces:
  eth1: {address: fe80::2/64} # to r1
  eth2: {address: fe80::2/64} # to r4
  eth3: {address: 2001:db8:2::1/64, mld: {last-member-query-interval: 100ms}} # to h2
bgp:
  as: 65002
  router-id: 0.0.0.2
  neighbors:
    - {address: fe80::1%eth1, as: 65001}
    - {address: fe80::4%eth2, as: 65004}
groups:
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::1}
