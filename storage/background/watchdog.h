// Bounds the wait for a disk that gets nothing done, be it in a spin-up, in an operation or in one after the
// other.
//
// Such a disk is dropped after 90 s by default, if the volume can spare it. The sleeping disks are woken a
// minute before that, so that the requests which then turn to them need not wait for a spin-up as well.
#pragma once

#include "storage/background/governor.h"

namespace lull {

class Watchdog {
 public:
  Watchdog(Members& members, const Redundancy& redundancy, Governor& governor)
      : members_(members), redundancy_(redundancy), governor_(governor) {}

  void check();  // every second

 private:
  Members& members_;
  const Redundancy& redundancy_;
  Governor& governor_;
};

}  // namespace lull
