interfaces:
  eth1: {address: [192.168.1.10/24, 2001:db8:2::10/64]} # the LAN
  docker0: &bridge
    igmp: {query-response-interval: 1s, last-member-query-interval: 100ms}
    mld: {query-response-interval: 1s, last-member-query-interval: 100ms}
  "br-*": *bridge
groups:
  - {range: 239.0.0.0/8, mode: proxy, upstream: eth1}
  - {range: ff05::/16, mode: proxy, upstream: eth1}
