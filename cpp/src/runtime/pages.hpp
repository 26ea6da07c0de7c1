// Memory for large arrays that are read at random.
#pragma once

#include <memory_resource>

namespace koopcore::detail {

// Asks for huge pages where the system has them: with small ones, most random reads also miss the
// table of address translations.
std::pmr::memory_resource* large_pages();

}  // namespace koopcore::detail
