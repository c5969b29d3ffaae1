#pragma once

#include <istream>
#include <map>
#include <string>
#include <vector>

#include "bmdr/client.hpp"

// NAME=HEX words, each with the bytes of one field. What it makes points into it.
class Words {
 public:
  explicit Words(std::istream& line);

  bmdr::Settings settings() const;
  bmdr::Question question();
  bmdr::OuterLoop outer_loop() const;

 private:
  using Bytes = std::vector<char>;  // Sized exactly, so that a sanitizer sees any overrun.

  template <typename T>
  void scalar(const char* name, T& field) const;
  template <typename T>
  void array(const char* name, const T*& values, std::size_t& count) const;
  template <typename List>
  void list(const char* name, List& field) const;
  void text(const char* name, const char*& field) const;

  std::multimap<std::string, Bytes> fields_;
  std::vector<bmdr_srs_report> reports_, older_;
};
