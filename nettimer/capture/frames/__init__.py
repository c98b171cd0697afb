"""Link layers, tunnels, IP and transport headers: frames to packet columns."""
