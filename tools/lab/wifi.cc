// One TCP transfer in ns-3, over a wired link and then 802.11 or a second wire, captured at both ends.
// With --flood it sends UDP instead and prints the IP-layer rate that arrives.
#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/mobility-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/wifi-module.h"

using namespace ns3;

static void Write(Ptr<PcapFileWrapper> file, Ptr<const Packet> packet, Ptr<Ipv4>, uint32_t) {
    file->Write(Simulator::Now(), packet);
}

static void Capture(Ptr<Node> node, std::string name) {
    auto file = PcapHelper().CreateFile(name, std::ios::out, PcapHelper::DLT_RAW, 72);
    for (auto way : {"Tx", "Rx"})
        node->GetObject<Ipv4>()->TraceConnectWithoutContext(way, MakeBoundCallback(&Write, file));
}

static NetDeviceContainer Wire(Ptr<Node> a, Ptr<Node> b, double rate, double delay) {
    PointToPointHelper wire;
    wire.SetDeviceAttribute("DataRate", DataRateValue(DataRate(rate)));
    wire.SetChannelAttribute("Delay", TimeValue(Seconds(delay)));
    return wire.Install(a, b);
}

static NetDeviceContainer Air(Ptr<Node> point, Ptr<Node> station, std::string mode) {
    WifiHelper wifi;
    wifi.SetStandard(mode[0] == 'O' ? WIFI_STANDARD_80211a : mode[0] == 'H' ? WIFI_STANDARD_80211n : WIFI_STANDARD_80211ac);
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", StringValue(mode));
    YansWifiPhyHelper phy;
    phy.SetChannel(YansWifiChannelHelper::Default().Create());
    if (mode[0] == 'H') phy.Set("ChannelSettings", StringValue("{0, 20, BAND_5GHZ, 0}"));
    WifiMacHelper mac;
    mac.SetType("ns3::ApWifiMac");
    auto devices = wifi.Install(phy, mac, point);
    mac.SetType("ns3::StaWifiMac");
    devices.Add(wifi.Install(phy, mac, station));
    MobilityHelper().Install(NodeContainer(point, station));
    return devices;
}

int main(int argc, char **argv) {
    std::string mode, out;
    double rate = 9e8, delay = 0.01;
    uint32_t rivals = 0;
    bool flood = false;
    CommandLine line;
    line.AddValue("mode", "802.11 data mode; none for a wire", mode);
    line.AddValue("out", "start of the captures' names", out);
    line.AddValue("rate", "wired link, bit/s", rate);
    line.AddValue("delay", "seconds one way", delay);
    line.AddValue("rivals", "other TCP flows on the wired link", rivals);
    line.AddValue("flood", "measure with UDP", flood);
    line.Parse(argc, argv);
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
    Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(1 << 22));
    Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(1 << 22));

    NodeContainer n(5);  // sender, two routers, receiver, the rivals' sender
    InternetStackHelper().Install(n);
    Ipv4AddressHelper numbers("10.0.1.0", "255.255.255.0");
    auto join = [&](NetDeviceContainer devices) {
        auto ends = numbers.Assign(devices);
        numbers.NewNetwork();
        return ends.GetAddress(1);
    };
    join(Wire(n.Get(0), n.Get(1), 1e9, 0.001));
    auto router = join(Wire(n.Get(1), n.Get(2), rate, delay));
    auto receiver = join(mode.empty() ? Wire(n.Get(2), n.Get(3), 1e9, 0.001) : Air(n.Get(2), n.Get(3), mode));
    join(Wire(n.Get(4), n.Get(1), 1e9, 0.003));
    Ipv4GlobalRoutingHelper::PopulateRoutingTables();

    std::string kind = flood ? "ns3::UdpSocketFactory" : "ns3::TcpSocketFactory";
    PacketSinkHelper sinks(kind, InetSocketAddress(Ipv4Address::GetAny(), 5000));
    auto sink = DynamicCast<PacketSink>(sinks.Install(n.Get(3)).Get(0));
    sinks.Install(n.Get(2));
    for (uint32_t i = 0; i < rivals; i++)
        BulkSendHelper(kind, InetSocketAddress(router, 5000)).Install(n.Get(4)).Start(Seconds(0.1 * i));
    uint64_t before = 0;
    if (flood) {
        OnOffHelper source(kind, InetSocketAddress(receiver, 5000));
        source.SetConstantRate(DataRate("400Mbps"), 1472);
        source.Install(n.Get(0)).Start(Seconds(1));
        Simulator::Schedule(Seconds(1.2), [&] { before = sink->GetTotalRx(); });
    } else {
        BulkSendHelper source(kind, InetSocketAddress(receiver, 5000));
        source.SetAttribute("MaxBytes", UintegerValue(3000000));
        source.Install(n.Get(0)).Start(Seconds(1));
        Capture(n.Get(0), out + ".snd.pcap");
        Capture(n.Get(3), out + ".rcv.pcap");
    }
    Simulator::Stop(Seconds(flood ? 1.7 : 5));
    Simulator::Run();
    std::cout << uint64_t((sink->GetTotalRx() - before) * 16.0 * 1500 / 1472) << std::endl;
    Simulator::Destroy();
}
