// How to reach the servers.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bmdr/client.h"

namespace bmdr::detail {

struct Address {
  std::string target;
  bool local;       // It never goes through http_proxy.
  bool one_server;  // False for a name, which may stand for many.
};

// The contents of PEM files; empty where none is given.
struct Tls {
  std::string ca, cert, key;
};

std::vector<Address> parse_addresses(const char* list);

std::optional<Tls> read_tls(const bmdr_settings& settings);

}  // namespace bmdr::detail
