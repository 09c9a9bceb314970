name: cbt

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    core: {image: phloem, binds: ["core.yml:/etc/phloem/phloem.yml:ro"]}
    edge: {image: phloem, binds: ["edge.yml:/etc/phloem/phloem.yml:ro"]}
    left: {image: phloem, binds: ["left.yml:/etc/phloem/phloem.yml:ro"]}
    right: {image: phloem, binds: ["right.yml:/etc/phloem/phloem.yml:ro"]}
    leaf: {image: phloem, binds: ["leaf.yml:/etc/phloem/phloem.yml:ro"]}
    lan:
      image: phloem-host
      exec:
        - ip link add br0 type bridge mcast_snooping 0
        - ip link set br0 up
        - ip link set eth1 master br0
        - ip link set eth2 master br0
        - ip link set eth3 master br0
        - ip link set eth4 master br0
        # The first router to be DR stays that, so the others come later.
        - ip link set eth2 down
        - ip link set eth3 down
    h1:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
    h2:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.2
    h3:
      image: phloem-host
      exec:
        - ip address add 10.3.0.10/24 dev eth1
        - ip route add default via 10.3.0.1
    h4:
      image: phloem-host
      exec:
        - ip address add 10.4.0.10/24 dev eth1
        - ip route add default via 10.4.0.1

  links:
    - endpoints: ["core:eth1", "left:eth1"]
    - endpoints: ["core:eth2", "right:eth1"]
    - endpoints: ["core:eth3", "edge:eth1"]
    - endpoints: ["core:eth4", "h1:eth1"]
    - endpoints: ["edge:eth2", "h4:eth1"]
    - endpoints: ["left:eth2", "lan:eth1"]
    - endpoints: ["right:eth2", "lan:eth2"]
    - endpoints: ["leaf:eth1", "lan:eth3"]
    - endpoints: ["h2:eth1", "lan:eth4"]
    - endpoints: ["leaf:eth2", "h3:eth1"]
