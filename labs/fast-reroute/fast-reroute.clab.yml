name: fast-reroute

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]}
    r3: {image: phloem, binds: ["r3.yml:/etc/phloem/phloem.yml:ro"]}
    r4: {image: phloem, binds: ["r4.yml:/etc/phloem/phloem.yml:ro"]}
    sw2: &switch
      image: phloem-host
      exec:
        - ip link add br0 type bridge mcast_snooping 0
        - ip link set br0 up
        - ip link set eth1 master br0
        - ip link set eth2 master br0
    sw3: *switch
    h1:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
    h2:
      image: phloem-host
      exec:
        - ip address add 10.4.0.10/24 dev eth1
        - ip route add default via 10.4.0.1

  links:
    - endpoints: ["h1:eth1", "r1:eth1"]
    - endpoints: ["r1:eth2", "sw2:eth1"]
    - endpoints: ["r1:eth3", "sw3:eth1"]
    - endpoints: ["sw2:eth2", "r2:eth1"]
    - endpoints: ["sw3:eth2", "r3:eth1"]
    - endpoints: ["r2:eth4", "r4:eth2"]
    - endpoints: ["r3:eth4", "r4:eth3"]
    - endpoints: ["r4:eth1", "h2:eth1"]
