name: proxy

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]
    # A container starts with IPv6 disabled, and a router in it cannot set a sysctl.
    sysctls: {net.ipv6.conf.all.disable_ipv6: 0, net.ipv6.conf.all.forwarding: 1}

  nodes:
    isp: {image: phloem, binds: ["isp.yml:/etc/phloem/phloem.yml:ro"]}
    gw: {image: phloem, binds: ["gw.yml:/etc/phloem/phloem.yml:ro"]}
    spare: {image: phloem, binds: ["spare.yml:/etc/phloem/phloem.yml:ro"]}
    lan:
      image: phloem-host
      exec:
        - ip link add br0 type bridge mcast_snooping 0
        - ip link set br0 up
        - ip link set eth1 master br0
        - ip link set eth2 master br0
        - ip link set eth3 master br0
    studio:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
        - ip -6 address add 2001:db8:1::10/64 dev eth1
        - ip -6 route add default via 2001:db8:1::1
    tv:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1
        - ip -6 address add 2001:db8:2::10/64 dev eth1
        - ip -6 route add default via 2001:db8:2::1
    pc:
      image: phloem-host
      exec:
        - ip address add 10.3.0.10/24 dev eth1
        - ip route add default via 10.3.0.1
        - ip -6 address add 2001:db8:3::10/64 dev eth1
        - ip -6 route add default via 2001:db8:3::1

  links:
    - endpoints: ["isp:eth1", "studio:eth1"]
    - endpoints: ["isp:eth2", "gw:eth1"]
    - endpoints: ["isp:eth3", "spare:eth1"]
    - endpoints: ["gw:eth2", "lan:eth1"]
    - endpoints: ["spare:eth2", "lan:eth2"]
    - endpoints: ["tv:eth1", "lan:eth3"]
    - endpoints: ["gw:eth3", "pc:eth1"]
