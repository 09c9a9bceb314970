interfaces:
  eth1: {address: 10.0.1.2/24} # to f1, in IGMPv3
  eth2: {address: 10.2.0.1/24, igmp: {last-member-query-interval: 200ms}} # to tv
  eth3: {address: 10.0.2.2/24} # to f1, in IGMPv2
groups:
  - {range: 224.0.0.0/4, mode: proxy, upstream: eth1}
  - {range: 239.2.0.0/16, mode: proxy, upstream: eth3}
