interfaces:
  eth1: {address: 10.0.36.6/24} # to r3
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.36.3, metric: 30}
  - {prefix: 10.2.0.0/24, via: 10.0.36.3, metric: 20}
  - {prefix: 10.3.0.0/24, via: 10.0.36.3, metric: 10}
  - {prefix: 10.4.0.0/24, via: 10.0.36.3, metric: 20}
  - {prefix: 10.5.0.0/24, via: 10.0.36.3, metric: 50}
  - {prefix: 10.255.0.9/32, via: 10.0.36.3, metric: 30}
groups:
  - {range: 239.1.0.0/16, mode: bidir, rp: 10.255.0.9}
  - {range: 239.2.0.0/16, mode: bidir-ump, rp: 10.255.0.9}
  - {range: 239.3.0.0/16, mode: sparse, rp: 10.255.0.9}
  - {range: 239.4.0.0/16, mode: ssm}
  - {range: 239.5.0.0/16, mode: dense}
  - {range: 239.6.0.0/16, mode: cbt, rp: 10.255.0.9}
  - {range: 239.7.0.0/16, mode: nimpim, rp: 10.255.0.9}
cbt: {holdtime: 500ms} # so that its elections are over before its turn
