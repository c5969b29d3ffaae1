#pragma once

#include <array>
#include <string>

#include "bmdr/client.h"

namespace bmdr::detail {

// A client's TLS settings, and what its PEM files last held while they were whole.
class TlsFiles {
 public:
  explicit TlsFiles(const bmdr_settings& settings);

  // Whether they have changed.
  bool refresh();
  // gRPC's words about a call that failed, behind the likely cause if that is TLS. Any thread may
  // ask.
  std::string explained(const std::string& details) const;

  bool is_on;
  std::string server_name;
  std::array<std::string, 3> pems;  // The CA, the key and the certificate; empty if not given.

 private:
  std::array<std::string, 3> paths_;
};

}  // namespace bmdr::detail
