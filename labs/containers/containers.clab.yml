name: containers

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]
    # A container starts with IPv6 disabled, and a router in it cannot set a sysctl.
    sysctls: {net.ipv4.ip_forward: 1, net.ipv6.conf.all.disable_ipv6: 0, net.ipv6.conf.all.forwarding: 1}

  nodes:
    router: {image: phloem, binds: ["router.yml:/etc/phloem/phloem.yml:ro"]}
    # Its bridges are as Docker makes them: they snoop, and are no querier.
    server:
      image: phloem-host # the router's own image has only BusyBox's ip
      cmd: phloem run
      labels: {phloem.role: phloem}
      binds: ["server.yml:/etc/phloem/phloem.yml:ro"]
      exec:
        - ip link add docker0 type bridge
        - ip address add 172.17.0.1/16 dev docker0
        - ip -6 address add fd00:17::1/64 dev docker0 nodad
        - ip link set eth2 master docker0
        - ip link set eth3 master docker0
        - ip link set docker0 up
    feed:
      image: phloem-host
      exec: [ip address add 10.1.0.10/24 dev eth1, ip -6 address add 2001:db8:1::10/64 dev eth1 nodad]
    c1:
      image: phloem-host
      exec: [ip address add 172.17.0.2/16 dev eth1, ip -6 address add fd00:17::2/64 dev eth1 nodad]
    c2:
      image: phloem-host
      exec: [ip address add 172.17.0.3/16 dev eth1, ip -6 address add fd00:17::3/64 dev eth1 nodad]
    c3:
      image: phloem-host
      exec: [ip address add 172.18.0.2/16 dev eth1, ip -6 address add fd00:18::2/64 dev eth1 nodad]

  links:
    - endpoints: ["router:eth1", "feed:eth1"]
    - endpoints: ["router:eth2", "server:eth1"]
    - endpoints: ["server:eth2", "c1:eth1"]
    - endpoints: ["server:eth3", "c2:eth1"]
    - endpoints: ["server:eth4", "c3:eth1"]
