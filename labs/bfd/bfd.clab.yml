name: bfd

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    rp: {image: phloem, binds: ["rp.yml:/etc/phloem/phloem.yml:ro"]}
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]}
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
    - endpoints: ["rp:eth1", "r1:eth1"]
    - endpoints: ["rp:eth2", "r2:eth1"]
    - endpoints: ["rp:eth3", "h1:eth1"]
    - endpoints: ["r1:eth2", "lan:eth1"]
    - endpoints: ["r2:eth2", "lan:eth2"]
    - endpoints: ["h2:eth1", "lan:eth3"]
