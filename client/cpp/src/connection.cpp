#include "connection.hpp"

#include <arpa/inet.h>
#include <netinet/in.h>

#include <algorithm>
#include <cctype>
#include <cstdint>
#include <cstdlib>
#include <optional>
#include <sstream>
#include <string_view>

#include "refusal.hpp"

namespace bmdr::detail {
namespace {

constexpr int kHighestPort = 65535;

bool drop_prefix(std::string_view& text, std::string_view prefix) {
  if (text.substr(0, prefix.size()) != prefix) return false;
  text.remove_prefix(prefix.size());
  return true;
}

std::string host_of(std::string_view target) {
  if (drop_prefix(target, "unix:") || drop_prefix(target, "unix-abstract:")) return "localhost";
  if (drop_prefix(target, "dns:") || drop_prefix(target, "ipv4:") || drop_prefix(target, "ipv6:")) {
    target.remove_prefix(target.rfind('/') + 1);
  }
  if (drop_prefix(target, "[")) return std::string(target.substr(0, target.find(']')));
  const bool has_port = std::count(target.begin(), target.end(), ':') == 1;
  return std::string(has_port ? target.substr(0, target.find(':')) : target);
}

// Whether a numeric host is this machine; nothing for a name.
std::optional<bool> is_local_number(const std::string& host) {
  in6_addr number{};
  if (inet_pton(AF_INET6, host.c_str(), &number) != 1 &&
      inet_pton(AF_INET6, ("::ffff:" + host).c_str(), &number) != 1) {
    return std::nullopt;
  }
  if (!IN6_IS_ADDR_V4MAPPED(&number)) {
    return IN6_IS_ADDR_LOOPBACK(&number) || IN6_IS_ADDR_UNSPECIFIED(&number);
  }
  const std::uint8_t* v4 = number.s6_addr + 12;
  return v4[0] == IN_LOOPBACKNET || std::count(v4, v4 + 4, 0) == 4;
}

bool is_local_name(std::string host) {
  host.erase(host.find_last_not_of('.') + 1);
  host.erase(0, host.rfind('.') + 1);
  for (char& letter : host) {
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  return host == "localhost";
}

// gRPC would take a port modulo 65536.
void check_port(std::string_view target) {
  const std::size_t colon = target.rfind(':');
  if (drop_prefix(target, "unix:") || drop_prefix(target, "unix-abstract:")) return;
  const std::string port(colon == std::string_view::npos ? "" : target.substr(colon + 1));
  if (port.empty() || port.find_first_not_of("0123456789+- ") != std::string::npos) return;
  if (port.find('-') != std::string::npos || std::strtod(port.c_str(), nullptr) > kHighestPort) {
    refuse("address: the port of '", target, "' is not from 0 to ", kHighestPort);
  }
}

}  // namespace

std::vector<Address> parse_addresses(const char* list) {
  const std::string given = list == nullptr ? "" : list;
  std::istringstream parts(given + ",");
  std::vector<Address> addresses;
  for (std::string target; std::getline(parts, target, ',');) {
    target.erase(target.find_last_not_of(" \t\r\n") + 1);
    target.erase(0, target.find_first_not_of(" \t\r\n"));
    if (target.empty()) refuse("address: expected HOST:PORT or unix:PATH, got '", given, "'");
    check_port(target);
    const std::string host = host_of(target);
    const auto number = is_local_number(host);
    const bool local = number ? *number : is_local_name(host);
    addresses.push_back({target, local, local || number.has_value()});
  }
  return addresses;
}

}  // namespace bmdr::detail
