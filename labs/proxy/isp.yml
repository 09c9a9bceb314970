# The provider's router. It runs no PIM toward its customers.
interfaces:
  lo: {address: [10.255.0.1/32, 2001:db8:ff::1/128]} # the RP
  eth1: {address: [10.1.0.1/24, 2001:db8:1::1/64]} # to studio
  eth2: # to gw
    address: [10.0.1.1/24, 2001:db8:0:1::1/64]
    passive: true
    igmp: {last-member-query-interval: 200ms}
    mld: {last-member-query-interval: 200ms}
  eth3: {address: [10.0.2.1/24, 2001:db8:0:2::1/64], passive: true} # to spare
groups:
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
  - {range: ff1e::/16, mode: bidir, rp: 2001:db8:ff::1}
