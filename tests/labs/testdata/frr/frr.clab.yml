name: frr
topology:
  defaults: {kind: linux, network-mode: none, image: phloem-host}
  nodes:
    f1: {image: phloem-frr, binds: ["f1.conf:/etc/frr/frr.conf"]}
    h1:
      exec: [ip address add 10.1.0.10/24 dev eth1]
    h2:
      exec: [ip address add 10.2.0.10/24 dev eth1]
  links:
    - endpoints: ["f1:eth1", "h1:eth1"]
    - endpoints: ["f1:eth2", "h2:eth1"]
    - endpoints: ["f1:eth3", "h2:eth2"]
