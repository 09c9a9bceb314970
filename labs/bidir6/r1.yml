interfaces:
  lo: {address: 2001:db8:ff::1/128} # the RP
  eth1: {address: fe80::1/64} # to r2
  eth2: {address: fe80::1/64} # to r3
  eth3: {address: 2001:db8:1::1/64, mld: {last-member-query-interval: 100ms}} # to h1
bgp:
  as: 65001
  router-id: 0.0.0.1
  neighbors:
    - {address: fe80::2%eth1, as: 65002}
    - {address: fe80::3%eth2, as: 65003}
groups:
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::1}
