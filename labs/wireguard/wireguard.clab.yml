name: wireguard

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]
    # A container starts with IPv6 disabled, and a router in it cannot set a sysctl.
    sysctls: {net.ipv4.ip_forward: 1, net.ipv6.conf.all.disable_ipv6: 0, net.ipv6.conf.all.forwarding: 1}

  groups:
    # The router's own image has no wg.
    docker-host: {image: phloem-host, cmd: phloem run, labels: {phloem.role: phloem}}

  nodes:
    host1:
      group: docker-host
      binds: ["host1.yml:/etc/phloem/phloem.yml:ro", "host1.conf:/etc/wireguard/wg0.conf:ro"]
      exec:
        - ip address add 198.51.100.1/24 dev eth1
        - ip link add wg0 type wireguard
        - wg setconf wg0 /etc/wireguard/wg0.conf
        - ip link set wg0 mtu 1420 up
        - ip link add br-feed type bridge
        - ip link set eth2 master br-feed
        - ip link set br-feed up
    host2:
      group: docker-host
      binds: ["host2.yml:/etc/phloem/phloem.yml:ro", "host2.conf:/etc/wireguard/wg0.conf:ro"]
      exec:
        - ip address add 198.51.100.2/24 dev eth1
        - ip link add wg0 type wireguard
        - wg setconf wg0 /etc/wireguard/wg0.conf
        - ip link set wg0 mtu 1420 up
        - ip link add br-feed type bridge
        - ip link set eth2 master br-feed
        - ip link set br-feed up
    c1:
      image: phloem-host
      exec: [ip address add 172.30.1.2/24 dev eth1, ip -6 address add fd00:30:1::2/64 dev eth1 nodad]
    c2:
      image: phloem-host
      exec: [ip address add 172.30.2.2/24 dev eth1, ip -6 address add fd00:30:2::2/64 dev eth1 nodad]

  links:
    - {endpoints: ["host1:eth1", "host2:eth1"], mtu: 1500}
    - {endpoints: ["host1:eth2", "c1:eth1"], mtu: 1420}
    - {endpoints: ["host2:eth2", "c2:eth1"], mtu: 1420}
