// How to reach the servers.
#pragma once

#include <string>
#include <vector>

namespace bmdr::detail {

struct Address {
  std::string target;
  bool local;       // It never goes through http_proxy.
  bool one_server;  // False for a name, which may stand for many.
};

std::vector<Address> parse_addresses(const char* list);

}  // namespace bmdr::detail
