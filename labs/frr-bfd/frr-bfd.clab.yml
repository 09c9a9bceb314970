name: frr-bfd

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    top: {image: phloem, binds: ["top.yml:/etc/phloem/phloem.yml:ro"]}
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    f2: {image: phloem-frr, binds: ["f2.conf:/etc/frr/frr.conf:ro"]}
    lan:
      image: phloem-host
      exec:
        - ip link add br0 type bridge mcast_snooping 0
        - ip link set br0 up
        - ip link set eth1 master br0
        - ip link set eth2 master br0
        - ip link set eth3 master br0
        - ip link add nowhere type bridge mcast_snooping 0
    h1:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
    h2:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1

  links:
    - {endpoints: ["top:eth1", "r1:eth1"], mtu: 1500}
    - {endpoints: ["top:eth2", "f2:eth1"], mtu: 1500}
    - {endpoints: ["top:eth3", "h1:eth1"], mtu: 1500}
    - {endpoints: ["r1:eth2", "lan:eth1"], mtu: 1500}
    - {endpoints: ["f2:eth2", "lan:eth2"], mtu: 1500}
    - {endpoints: ["h2:eth1", "lan:eth3"], mtu: 1500}
