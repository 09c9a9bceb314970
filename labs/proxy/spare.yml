interfaces:
  eth1: {address: 10.0.2.2/24} # to isp
  eth2: {address: [10.2.0.2/24, 2001:db8:2::2/64, fe80::2/64]} # to the LAN
groups:
  - {range: 224.0.0.0/4, mode: proxy, upstream: eth1}
  - {range: ff00::/8, mode: proxy, upstream: eth1}
