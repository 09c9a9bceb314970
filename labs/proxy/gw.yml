# It has no route to studio.
interfaces:
  eth1: {address: 10.0.1.2/24} # to isp, in IPv6 with only a link-local address
  eth2: # to the LAN, where the lower address makes it the querier
    address: [10.2.0.1/24, 2001:db8:2::1/64, fe80::1/64]
    igmp: &quick {last-member-query-interval: 200ms}
    mld: *quick
  eth3: {address: [10.3.0.1/24, 2001:db8:3::1/64], igmp: *quick, mld: *quick} # to pc
groups:
  - {range: 224.0.0.0/4, mode: proxy, upstream: eth1}
  - {range: ff00::/8, mode: proxy, upstream: eth1}
